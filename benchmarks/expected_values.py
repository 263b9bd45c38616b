"""The expected value of 25,000 annuities under each posterior draw, beside a heavylight model per draw.

The heavylight model is vectorised over the lives and is handed each draw's forces ready made. The
product's time covers all its work from a new book, including the forces.
"""

import json
import sys
import tempfile
from pathlib import Path

import numpy as np
from timing import best_time, show

LIVES, DRAWS, PEER_DRAWS = 25_000, 10_000, 10
YEARS = 71  # the youngest are 60, and nobody outlives 130


def peer(path):
    import heavylight

    class Annuity(heavylight.Model):
        def hazard(self, t):
            force = self.force[t]
            return self.early_share * force[self.cell + t] + self.late_share * force[self.cell + t + 1]

        def alive(self, t):
            return np.ones(self.cell.size) if t == 0 else self.alive(t - 1) * np.exp(-self.hazard(t - 1))

        def present_value(self, t):
            return self.alive(t) @ self.amount / (1 + self.rate) ** t

    data = dict(np.load(path))
    age, forces = data["age"], data["forces"]  # forces by draw, year, group and age
    book = {"amount": data["amount"], "rate": float(data["rate"]), "late_share": age % 1}
    book |= {"early_share": 1 - age % 1, "cell": data["group"] * forces.shape[3] + age.astype(int)}

    def value(force):
        return Annuity(proj_len=YEARS, force=force.reshape(len(force), -1), **book).present_value.sum()

    seconds, values = best_time(lambda: [value(force) for force in forces])
    print(json.dumps({"seconds": seconds / len(forces), "values": values}))


def main():
    from annuity_books import DISCOUNT, RATE, START, pensioners, posterior
    from peers import run_peer

    mortality, book = posterior(DRAWS), pensioners(LIVES)
    seconds, values = best_time(lambda: pensioners(LIVES).expected(mortality, DISCOUNT))
    forces = mortality.projected_force(np.arange(170), START, YEARS + 1, slice(PEER_DRAWS))
    with tempfile.TemporaryDirectory() as folder:
        path, lives = Path(folder) / "book.npz", book.lives
        forces = np.ascontiguousarray(forces.transpose(0, 3, 1, 2))
        np.savez(path, age=lives.age, group=lives.group, amount=book.amount, rate=RATE, forces=forces)
        theirs = json.loads(run_peer("heavylight", __file__, path))
    np.testing.assert_allclose(values[:PEER_DRAWS], theirs["values"], rtol=1e-7)
    detail = f"({1e3 * seconds / DRAWS:.3f} against {1e3 * theirs['seconds']:.1f} ms a draw)"
    show(
        "Expected values against heavylight", theirs["seconds"] * DRAWS / seconds, at_least=100, detail=detail
    )


if __name__ == "__main__":
    peer(sys.argv[1]) if sys.argv[1:] else main()
