"""AV block that is laid out from real people's waves."""

from training.evaluation.blocks import block_table
from training.evaluation.splices import Pieces


def test_third_degree_block_pages_and_nothing_else_does(data):
    pieces = Pieces(data, "validation")
    pieces.people = pieces.people[::3]
    rows = block_table(pieces, None)
    paged = {row["Rhythm"] for row in rows if row["Paged as third degree"]}
    assert paged == {"third degree, narrow escape", "third degree, wide escape"}
    told = {row["Rhythm"] for row in rows if row["Told as second degree"]}
    assert told - paged == {"2:1 block", "Wenckebach", "Mobitz II"}
