"""How often the optimiser succeeds at its defaults. The argument is the path of ft53.atsp."""

import sys
import time
from pathlib import Path

import numpy as np

sys.path.insert(0, str(Path(__file__).resolve().parents[1]))

from support.search_problems import FT53, GAMES, max_cut, play, read_ft53, shortest_tour

SEEDS = range(20)


def study(name, attempt):
    started = time.process_time()
    solved, results = zip(*map(attempt, SEEDS), strict=True)
    seconds = (time.process_time() - started) / len(SEEDS)
    rounds, scores = np.median([(result.nit, result.nfev) for result in results], axis=0)
    tally = f"{sum(solved)} of {len(SEEDS)}"
    print(f"| {name} | {tally} | {rounds:.0f} | {scores:,.0f} | {seconds:.2f} |", flush=True)
    return results


def main():
    print("| Problem | Solved | Rounds | Scores | CPU seconds |\n|---|---|---|---|---|")
    for game in GAMES:
        study(game, lambda seed, game=game: play(game, seed))
    study("Max-cut of 28", lambda seed: ((cut := max_cut(seed)).fun == 28, cut))
    path = Path(sys.argv[1]) if sys.argv[1:] else FT53
    if not path.exists():
        sys.exit("For the last row, give the path of TSPLIB's ft53.atsp.")
    distances = read_ft53(path)
    tours = study(
        "ft53, within 4% of 6905",
        lambda seed: ((tour := shortest_tour(distances, seed)).fun <= 1.04 * 6905, tour),
    )
    print("\nLengths:", *sorted(int(tour.fun) for tour in tours))


if __name__ == "__main__":
    main()
