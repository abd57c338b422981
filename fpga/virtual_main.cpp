// Runs a bitstream's netlist.
//
//   Vtop trace                        "INPUTS CLOCKS" lines in; "CLOCK OUTPUTS" out, at each change
//   Vtop serve FD CLOCK_HZ BAUD IDLE  the UART is on the pseudo-terminal FD, and "INPUTS" lines set the pins.
//                                     It sleeps after IDLE quiet clocks (0: never), and ends with its input.

#include <poll.h>
#include <sys/ioctl.h>
#include <unistd.h>
#ifdef __linux__
#include <asm/termbits.h>
#endif

#include <cstdio>
#include <cstdlib>
#include <cstring>

#include "Vtop.h"

namespace {

constexpr int POLL_CLOCKS = 256;

void tick(Vtop& top) {
    top.clk = 0;
    top.eval();
    top.clk = 1;
    top.eval();
}

int trace(Vtop& top) {
    unsigned long long inputs, clocks, now = 0, shown = 0;
    while (scanf("%llu %llu", &inputs, &clocks) == 2) {
        top.inputs = inputs;
        top.eval();
        for (; clocks; clocks--, now++) {
            if (!now || top.outputs != shown) printf("%llu %llu\n", now, shown = top.outputs);
            tick(top);
        }
    }
    return 0;
}

// The host's end of the line, at the rate that the host has set: a wrong one garbles, as on a wire.
struct Uart {
    int fd;
    double clock_hz, baud;
    unsigned char queue[256];
    int queued = 0, next = 0, sent_bits = 0, heard_bits = -1, byte = 0;
    double send_in = 0, sample_in = 0;  // clocks

    void follow_host_rate() {
#ifdef TCGETS2
        termios2 settings;
        if (ioctl(fd, TCGETS2, &settings) == 0 && settings.c_ospeed) baud = settings.c_ospeed;
#endif
    }

    bool sending() const { return next < queued; }

    void fetch() {
        follow_host_rate();
        queued = read(fd, queue, sizeof queue);
        next = 0;
    }

    void send(Vtop& top) {
        if (send_in > 0) send_in -= 1;
        if (send_in > 0 || !sending()) return;
        top.rx = (0x200 | queue[next] << 1) >> sent_bits & 1;
        send_in += clock_hz / baud;
        if (++sent_bits == 10) sent_bits = 0, next++;
    }

    void listen(bool line) {
        if (heard_bits < 0) {
            if (line) return;
            follow_host_rate();
            heard_bits = byte = 0;
            sample_in = 1.5 * clock_hz / baud - 0.5;
        } else if ((sample_in -= 1) < 0.5) {
            sample_in += clock_hz / baud;
            if (heard_bits < 8) {
                byte |= line << heard_bits++;
            } else {
                unsigned char data = byte;
                (void)!write(fd, &data, 1);  // lost if nobody reads, as on a wire
                heard_bits = -1;
            }
        }
    }
};

bool take_inputs(Vtop& top) {
    char digit;
    unsigned long long inputs = 0;
    while (read(STDIN_FILENO, &digit, 1) == 1) {
        if (digit == '\n') return top.inputs = inputs, true;
        inputs = 10 * inputs + (digit - '0');
    }
    return false;
}

int serve(Vtop& top, Uart uart, long long idle) {
    if (!take_inputs(top)) return 0;
    for (long long quiet = 0;; quiet += POLL_CLOCKS) {
        if (uart.sending() || uart.heard_bits >= 0) quiet = 0;
        pollfd watched[] = {{STDIN_FILENO, POLLIN, 0}, {uart.sending() ? -1 : uart.fd, POLLIN, 0}};
        poll(watched, 2, idle && quiet > idle ? -1 : 0);
        if (watched[0].revents && !take_inputs(top)) return 0;
        if (watched[1].revents) uart.fetch(), quiet = 0;
        for (int n = 0; n < POLL_CLOCKS; n++) {
            uart.send(top);
            tick(top);
            uart.listen(top.tx);
        }
    }
}

}  // namespace

int main(int argc, char** argv) {
    Vtop top;
    top.rx = 1;
    if (argc == 2 && !strcmp(argv[1], "trace")) return trace(top);
    if (argc != 6) return 2;
    return serve(top, Uart{atoi(argv[2]), atof(argv[3]), atof(argv[4])}, atoll(argv[5]));
}
