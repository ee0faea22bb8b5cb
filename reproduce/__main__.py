"""`python -m reproduce` writes docs/papers.md and its figures. With a paper's name, it prints that part."""

from __future__ import annotations

import argparse
import sys
import time
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path

from reproduce import de_boer, grace, lecuyer_tuffin, sandmann, strickland
from reproduce.study import FIGURE_FOLDER, LARGEST_JUDGED_ERROR, ROOT, TOLERANCE, Study

PAPERS: Mapping[str, Callable[[Study], str]] = {
    "strickland": strickland.section,
    "sandmann": sandmann.section,
    "de-boer": de_boer.section,
    "lecuyer-tuffin": lecuyer_tuffin.section,
    "grace": grace.section,
}


def introduction(studies: Sequence[Study]) -> str:
    comparisons = [each for study in studies for each in study.comparisons]
    judged, wrong = sum(each.is_judged for each in comparisons), sum(each.disagrees for each in comparisons)
    return f"""\
# The papers, reproduced

Every table and data figure of the five papers behind asymp, rebuilt through its public API. This page is
generated: change `reproduce/`, not the text.

```sh
make reproduce                  # writes this page and its figures, in a few minutes
python -m reproduce de-boer     # prints one part: {", ".join(PAPERS)}
```

*Printed* is the paper's value. *Ours* is from `simulate`, with the paper's number of runs and fixed seeds.
*Exact* is from `solve`, or from `check` for a variance or a relative error. A relative error is the standard
error over the mean. Ours is the sample's own, as in the papers; `simulate` reports the exact one where it
computes a larger one.

The command fails if an estimate is over {TOLERANCE} standard errors from the exact value. Of {len(comparisons)} \
estimates, {judged} are
judged so, and {wrong or "none"} of them {"fail" if wrong > 1 else "fails"}. \
A † marks the others: the relative error is above {LARGEST_JUDGED_ERROR}, or it cannot
be computed and `simulate` warns of the sample.

Our copies of the papers are text, so they lack the figures. Ours follow the descriptions, and could not be
compared with the printed curves. [Verdicts](verdicts.md#corrections-to-the-literature) has the corrections to
the papers' theorems.
"""


def write(folder: Path, page: str, figures: Mapping[str, bytes]) -> None:
    (folder / FIGURE_FOLDER).mkdir(parents=True, exist_ok=True)
    files = {folder / FIGURE_FOLDER / name: content for name, content in figures.items()}
    for path, content in (files | {folder / "papers.md": page.encode()}).items():
        draft = path.with_name(f"{path.name}.part")
        draft.write_bytes(content)
        draft.replace(path)


def main(arguments: Sequence[str] | None = None) -> int:
    parser = argparse.ArgumentParser(prog="python -m reproduce", description=__doc__)
    parser.add_argument("paper", nargs="?", choices=list(PAPERS), help="print this paper's part, and write nothing")
    parser.add_argument("--threads", type=int, help="default: all cores; the results do not depend on it")
    parser.add_argument("--output", type=Path, default=ROOT / "docs", help="the folder of the page")
    asked = parser.parse_args(arguments)
    names = [asked.paper] if asked.paper else list(PAPERS)
    studies, sections, begin = [Study(asked.threads) for _ in names], [], time.monotonic()
    for position, (name, study) in enumerate(zip(names, studies), 1):
        print(f"[{position}/{len(names)}] {name}, after {time.monotonic() - begin:.0f} s", file=sys.stderr, flush=True)
        sections.append(PAPERS[name](study))
    if asked.paper:
        print(sections[0], end="")
    else:
        figures = {name: content for study in studies for name, content in study.figures.items()}
        write(asked.output, "\n".join([introduction(studies), *sections]), figures)
        print(f"wrote {asked.output / 'papers.md'} after {time.monotonic() - begin:.0f} s", file=sys.stderr)
    wrong = [each for study in studies for each in study.comparisons if each.disagrees]
    for each in wrong:
        print(f"error: {each.label}: estimated {each.estimate.estimate}, but it is {each.mean}.", file=sys.stderr)
    return 1 if wrong else 0


if __name__ == "__main__":
    sys.exit(main())
