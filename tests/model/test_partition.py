from tasstream import load_instrument


def test_a_search_past_the_end_of_the_partition_sums_is_warned_of(caplog):
    tables = load_instrument("two-line").to_dict()
    methane = tables["lines"] | {"species": "CH4"}
    load_instrument("two-line").replace(lines=methane, solver={"temperature_K": [250, 2500]})
    assert not caplog.records
    load_instrument("two-line").replace(lines=methane, solver={"temperature_K": [250, 2600]})
    assert "of CH4 end at 2500 K, and are extrapolated from there to 2600 K" in caplog.text
