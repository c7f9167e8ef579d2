"""How long the next block may be. A long one costs far less for each symbol, but its bits wait longer."""

_PROMPT_BLOCKS = 8
_BEFORE_MISFIT = 64  # symbols, of which a block that is cut short keeps clear


class BlockSize:
    """It doubles while nothing surprises the tracker.

    It stays within half of the lock's age beyond the first few blocks, so that a short signal's bits come promptly.
    Up to the `free` length, they would wait in any case.
    """

    def __init__(self, least: int, most: int, free: int) -> None:
        self.least = self.symbols = least
        self._most, self._free, self._age, self._was_cut = most, free, 0, False

    def cut(self, length: int, fitting: int) -> None:
        """A block of this length was given up, though its first symbols were `fitting`."""
        self.symbols, self._was_cut = max(min(fitting - _BEFORE_MISFIT, length * 7 // 8), self.least), True

    def follow(self, length: int, was_calm: bool) -> None:
        self._age += length
        prompt = max((self._age - _PROMPT_BLOCKS * self.least) // 2, self._free)
        grown = min(2 * max(length, self.least), self._most, prompt) if was_calm and not self._was_cut else 0
        self.symbols, self._was_cut = max(grown, self.least), False
