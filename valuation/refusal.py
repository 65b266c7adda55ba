"""How a calculation says that it has no figure for its inputs."""


class NoAnswer(Exception):
    """There is no figure that could be relied on: what was `found`, and the `fix`.

    `row` labels the policy, if one is the cause. `place` is the key of the close file that asks for the
    figure, if that is not an analysis.
    """

    def __init__(self, found: str, fix: str, row: int | None = None, place: tuple[str, ...] = ()) -> None:
        super().__init__(found, fix, row, place)
        self.found, self.fix, self.row, self.place = found, fix, row, place
