"""The one list of schemes. It is here so that a case can be checked without loading any."""

from typing import NamedTuple


class Listing(NamedTuple):
    module: str  # in schemes/; its `from_case` makes the scheme
    stages: int = 0  # of a Gauss tableau, if the scheme takes the keys `sweeps` and `start`
    refuses: tuple[str, ...] = ()  # keys of [equation]
    takes_strips: bool = True
    is_splitting: bool = False
    transforms: float = 4  # a step takes as long as about so many FFTs, apart from its sweeps


SCHEMES = {
    **{f"svm{2 * stages}": Listing("svm", stages) for stages in (1, 2, 3, 4)},
    "ieq4": Listing("ieq4", refuses=("powers", "rotation"), takes_strips=False, transforms=60),
    "lie": Listing("lie", takes_strips=False, is_splitting=True, transforms=2),
    "strang": Listing("strang", takes_strips=False, is_splitting=True, transforms=3),
    "split4": Listing("split4", is_splitting=True, transforms=14),
    "etd4": Listing("etd4", transforms=9),
}
DEFAULT_SCHEME = "svm4"
