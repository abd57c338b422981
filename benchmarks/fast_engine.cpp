// The least that a simulation can do: toggle the clock of the harness and look at its outputs.
// Arguments: the number of clocks, and the drive word's bytes in hexadecimal, lowest first.
#include <cstdio>
#include <cstdlib>
#include <ctime>

#include "Vtop.h"

double sc_time_stamp() { return 0; }

int main(int, char** argv) {
    VerilatedContext context;
    context.threads(1);
    Vtop top{&context, ""};
    for (size_t byte = 0; byte < sizeof top.drive; ++byte)
        std::sscanf(argv[2] + 2 * byte, "%2hhx", reinterpret_cast<unsigned char*>(&top.drive) + byte);
    const long clocks = std::atol(argv[1]);
    const std::clock_t start = std::clock();
    for (long clock = 0; clock < clocks; ++clock) {
        top.rst_n = clock >= 2;
        top.clk = 0;
        top.eval();
        top.clk = 1;
        top.eval();
    }
    std::printf("%f %llu\n", double(std::clock() - start) / CLOCKS_PER_SEC, (unsigned long long)top.observed);
}
