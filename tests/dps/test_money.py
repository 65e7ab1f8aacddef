import pytest

from dps.drivers.money import declared_money


@pytest.mark.parametrize(
    ("heading", "expected"),
    [
        ("Revenue (EUR)", ("EUR", 1)),
        ("Revenue [k€]", ("EUR", 1e3)),
        ("retail_musd", ("USD", 1e6)),
        ("Sales, USD millions", ("USD", 1e6)),
        ("Sales (thousands of 2016 USD)", ("USD", 1e3)),
        ("Revenue ($M)", ("", 1e6)),
        ("Revenue ($'000)", ("", 1e3)),
        ("Revenue (1,000,000 USD)", ("USD", 1e6)),
        ("Revenue ($000,000)", ("", 1e6)),
        ("Revenue (100,000 EUR)", ("EUR", 1e5)),
        ("Revenue (1 000 EUR)", ("EUR", 1e3)),
        ("Revenue (USD x 1000)", ("USD", 1e3)),
        ("Revenue (10^6 USD)", ("USD", 1e6)),
        ("Revenue (10⁶ USD)", ("USD", 1e6)),
        ("Revenue (1e3 USD)", ("USD", 1e3)),
        ("Revenue (Mio. EUR)", ("EUR", 1e6)),
        ("Receita (R$)", ("", 1)),
        ("Revenue (millions)", ("", 1e6)),
        ("Plant M (GBP)", ("GBP", 1)),
        ("Plant B USD", ("USD", 1)),
        ("Revenue in 2000 USD", ("USD", 1)),
        ("Revenue, all years", None),
        ("Europe (MWh)", None),
    ],
)
def test_a_heading_declares_its_money(heading, expected):
    assert declared_money(heading) == expected
