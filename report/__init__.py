"""Tables, plots and the review page. The commands are its public interface."""

__all__: list[str] = []
