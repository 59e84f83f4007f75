"""What filters and tails have in common."""

from tailrisk.options import Option, Options


class Part:
    """Parts hold no state, so two of one class are equal, in this process or after the journey to a worker."""

    name: str
    summary: str
    options: tuple[Option, ...] = ()
    compiled = True  # if not, there is nothing to warm up
    # Part of each stored block's fingerprint: change it when the numbers change, and stored results are recomputed.
    version = "1"

    def refusal(self, window: int, options: Options) -> str | None:
        """Why a window of this length is too short, if it is."""
        return None

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Part) and (type(self), self.name, self.version) == (
            type(other),
            other.name,
            other.version,
        )

    def __hash__(self) -> int:
        return hash((self.name, self.version))
