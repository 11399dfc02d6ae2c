"""Choose the counts of the fleets together with the poles and the routes, and bound the best such plan."""

from rsugis.errors import InputError
from rsugis.solver.auto import run_auto
from rsugis.solver.exact import require_small, run_exact
from rsugis.solver.rotation.pinned import rotates, solve_pinned
from rsugis.solver.rotation.search import RotationSearch, fitting_beside
from rsugis.solver.rotation.tree import Tree

_SPELL_WORK = 400_000_000  # in entries of the problem's arrays
_STALLED = 0.7  # a spell that leaves more than this share of what there was to close is the last


def run_rotation(search: RotationSearch, method: str) -> str:
    """Run a method on a problem with rotation, and say why it ended."""
    if method == "paper":
        raise InputError(
            "method",
            "the paper's algorithm keeps each fitted bus on one duty, so it needs --rotation none",
            "Use --method auto or exact, or --rotation none.",
        )
    exact, counts = method == "exact", search.counts
    if not search.columns.most[rotates(search.columns)].any():
        controlled = counts[0] if len(counts) == 1 else None
        inner, _ = solve_pinned(search, search.columns.least, controlled, run_exact if exact else run_auto)
        for count in counts:
            search.cap(count, inner.bounds[count])
        search.duals += inner.duals
    else:
        if exact:
            require_small(search.problem, routed=counts[-1] > 0)
        _branch(search, exact=exact)
    _drop_idle_units(search)
    return "finished" if exact else "stalled" if any(map(search.is_open, counts)) else "gap"


def _branch(search: RotationSearch, *, exact: bool) -> None:
    """Work on the number of controlled vehicles whose bound is highest, until that no longer pays."""

    def left_to_close() -> float:
        return search.upper_bound * (1 - search.gap) - search.covered

    count = search.counts[0]
    trees = {count: Tree(search, count, exact=exact)}
    if not search.must_stop:
        trees[count].advance()
    spell_end, before = trees[count].work + _SPELL_WORK, left_to_close()
    while not search.must_stop:
        counts = [
            count
            for count in search.counts
            if (trees[count].is_open if count in trees else search.is_open(count))
        ]
        if not counts:
            return
        count = max(counts, key=search.bounds.__getitem__)
        if count not in trees:
            trees[count] = Tree(search, count, exact=exact)
        trees[count].advance()
        if not exact and (work := sum(tree.work for tree in trees.values())) > spell_end:
            if left_to_close() > _STALLED * before:
                return
            spell_end, before = work + _SPELL_WORK, left_to_close()


def _drop_idle_units(search: RotationSearch) -> None:
    assert search.incumbent is not None
    fitting, _ = fitting_beside(search.workspace, search.incumbent.routes, search.best_counts)
    fitting.prune()
    search.best_counts = fitting.counts
