"""Time that a stream has lost without knowing, which frame numbers show."""

_LONGEST_LOSS_S = 5.12  # half the cycle of LTE's frame number: a longer jump is as likely a step back


class MissingTime:
    """A radio finds the same loss later by the wall clock, and marks it with a gap of guessed length."""

    def __init__(self) -> None:
        self._missing_s = 0.0
        self._guesses: list[tuple[float, float]] = []  # the start and end of those after which nothing has been timed

    def true_s(self, time_s: float) -> float:
        """From the stream's own time."""
        made_up_s = sum(min(max(time_s, start_s), end_s) - start_s for start_s, end_s in self._guesses)
        return time_s + max(self._missing_s - made_up_s, 0.0)

    def note_guess(self, start_s: float, end_s: float) -> None:
        self._guesses.append((start_s, end_s))

    def note_loss(self, lost_s: float) -> None:
        """Across a guess, the frame number shows only how far out that was."""
        if not self._guesses and lost_s < _LONGEST_LOSS_S:
            self._missing_s += lost_s

    def note_timed(self, time_s: float) -> None:
        while self._guesses and self._guesses[0][1] <= time_s:
            start_s, end_s = self._guesses.pop(0)
            self._missing_s = max(self._missing_s - (end_s - start_s), 0.0)
