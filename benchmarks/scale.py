"""Time and memory of large books, each in a new process and from its arrays to the simulated values."""

import json
import sys

from timing import best_time, in_new_process, peak_gigabytes, show


def measure(lives, draws):
    from annuity_books import DISCOUNT, pensioners, posterior

    pensioners(100).simulate(posterior(10), DISCOUNT, draws=10, seed=1)
    book, mortality = pensioners(lives), posterior(draws)
    seconds, simulated = best_time(lambda: book.simulate(mortality, DISCOUNT, draws=draws, seed=1), 1)
    chance = simulated.values - simulated.expected
    assert abs(chance.mean()) < 4 * chance.std() / draws**0.5, (
        "the simulation strays from the expected values"
    )
    print(json.dumps([seconds, peak_gigabytes()]))


def main():
    def run(lives, draws):
        return json.loads(in_new_process(__file__, lives, draws))

    seconds, memory = run(1_000_000, 10_000)
    show("1,000,000 lives x 10,000 draws", memory, "GB", at_most=2, detail=f"({seconds:.1f} s)")
    (small, _), (large, memory) = run(1_000_000, 1_000), run(10_000_000, 1_000)
    show("10,000,000 lives x 1,000 draws", memory, "GB", at_most=4, detail=f"({large:.1f} s)")
    show("Its time against 1,000,000 lives", large / small, at_most=12, detail=f"({small:.2f} s)")


if __name__ == "__main__":
    measure(*map(int, sys.argv[1:])) if sys.argv[1:] else main()
