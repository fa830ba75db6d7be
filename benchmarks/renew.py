"""Run the benchmarks of docs/performance.md, and put their tables there.

    python benchmarks/renew.py [WORD ...]     those whose command holds a word; all by default

Each command stands alone in a block, and the first table that it prints goes under the block.
The sentences round a table are left for you to read against the new figures.
"""

import re
import shlex
import subprocess
import sys
from pathlib import Path

ROOT = Path(__file__).resolve().parents[1]
PAGE = ROOT / "docs" / "performance.md"
TABLE = r"(?:^\|.*\n)+"
COMMAND = re.compile(r"^```sh\n(python benchmarks/(?!renew).*)\n```\n", re.MULTILINE)


def with_table(page: str, command: str, printed: str) -> str:
    if not (table := re.search(TABLE, printed, re.MULTILINE)):
        sys.exit(f"no table came from: {command}")
    block = f"```sh\n{command}\n```\n"
    place = re.compile(f"{re.escape(block)}(?:\n{TABLE})?", re.MULTILINE)
    return place.sub(lambda _: f"{block}\n{table[0]}", page, count=1)


def main(words: list[str]) -> None:
    commands = COMMAND.findall(PAGE.read_text("utf-8"))
    if not (chosen := [c for c in commands if not words or any(word in c for word in words)]):
        sys.exit("no command holds such a word; they are:\n" + "\n".join(commands))
    for command in chosen:
        print(command, flush=True)
        line = [sys.executable, "-X", "utf8", *shlex.split(command)[1:]]
        done = subprocess.run(line, cwd=ROOT, stdout=subprocess.PIPE, encoding="utf-8", check=False)
        print(done.stdout, flush=True)
        PAGE.write_text(with_table(PAGE.read_text("utf-8"), command, done.stdout), "utf-8")


if __name__ == "__main__":
    main(sys.argv[1:])
