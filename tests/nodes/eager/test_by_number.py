"""The table of ranges, against a dict that has every number."""

import random

import pytest
from burstline.nodes.eager.by_number import ByNumber


@pytest.mark.parametrize("seed", range(20))
def test_it_finds_what_a_dict_would(seed):
    dice, table, plain = random.Random(seed), ByNumber(), {}
    edges = sorted(dice.sample(range(200), 40))
    ranges = dice.sample(list(map(range, edges, edges[1:])), 30)
    for item, numbers in enumerate(ranges):
        table.put(numbers.start, numbers.stop, item)
        plain.update(dict.fromkeys(numbers, item))
    assert [table.get(n) for n in range(-1, 201)] == [plain.get(n) for n in range(-1, 201)]
    start, stop = sorted(dice.sample(range(200), 2))
    assert table.within(start, stop) == [*{plain[n]: n for n in range(start, stop) if n in plain}]
    table.forget_before(cut := dice.randrange(200))
    kept = {item for number, item in plain.items() if number >= cut}
    assert [n for n in range(200) if n in table] == sorted(n for n in plain if plain[n] in kept)
