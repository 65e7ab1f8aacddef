"""The `drivers` table of a case. The generator's four parts are also what fitting a history returns."""

from typing import Annotated, Literal, Self, get_args

import numpy as np
from pydantic import Field, model_validator

from sddp_hmm.common.schema import Schema
from sddp_hmm.common.tables import RecordOptions, TableOptions

MAX_YEARS = 5_000_000
MAX_BASIN_YEARS = 500_000
MAX_OBSERVED = 15

Month = Literal["jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec"]
MONTHS: tuple[Month, ...] = get_args(Month)
Positive = Annotated[float, Field(gt=0)]
Spread = Annotated[float, Field(ge=0)]
PARTS = ("snow", "generation", "price", "sales")


class SnowReading(Schema):
    """A gamma distribution."""

    shape: Positive
    """The gamma distribution's shape."""
    scale: Positive
    """Its scale, in `units.index`."""


class Snow(Schema):
    """Snow readings, independent from year to year."""

    readings: dict[str, SnowReading] = Field(min_length=1, max_length=2)
    """One or two readings a year, by name."""
    correlation: float = Field(default=0.0, ge=-1, le=1)
    """Of the Gaussian copula that joins two readings."""


class GenerationMonth(Schema):
    """One month's generation: min(intercept + slope × snow, cap) + bias + sd × residual."""

    reading: str | None = None
    """The snow reading that the month depends on, if any."""
    intercept: float
    """Generation with no snow."""
    slope: float = 0.0
    """Generation per unit of snow."""
    sd: Spread
    """The residual's standard deviation below the cap."""
    bias: float = 0.0
    """The residual's mean below the cap."""
    cap: float | None = None
    """Where more snow adds nothing."""
    cap_sd: Spread | None = None
    """The residual's standard deviation at the cap; by default `sd`."""
    cap_bias: float = 0.0
    """The residual's mean at the cap."""

    @model_validator(mode="after")
    def _slope_has_a_reading(self) -> Self:
        if self.slope and self.reading is None:
            raise ValueError("There is a slope but no snow reading", "Add `reading`.")
        return self


class Generation(Schema):
    """Monthly generation, in `units.energy`."""

    months: dict[Month, GenerationMonth] = Field(min_length=12)
    """A table for each of `jan` to `dec`."""
    autoregression: list[float] = Field(default=[], max_length=24)
    """Coefficients of the standardised residual on those of 1, 2, ... months before."""
    noise: Spread = 1.0
    """The standard deviation of its innovations."""
    range: tuple[float, float]
    """The least and the most generated in a month."""

    @model_validator(mode="after")
    def _sound(self) -> Self:
        if self.range[0] > self.range[1]:
            raise ValueError("The range runs from high to low", "Give the least first.")
        if np.abs(np.roots([1, *np.negative(self.autoregression)])).max(initial=0) >= 1:
            raise ValueError("The autoregression would grow without limit", "Give smaller coefficients.")
        return self


class Price(Schema):
    """Monthly wholesale prices in currency per MWh. The standardised logarithm is a seasonal ARMA(1,0)×(0,1)."""

    log_mean: list[Annotated[float, Field(ge=-25, le=25)]] = Field(min_length=12, max_length=12)
    """The mean of the price's natural logarithm, January first."""
    log_sd: list[Annotated[float, Field(ge=0, le=3)]] = Field(min_length=12, max_length=12)
    """Its standard deviation, January first."""
    autoregression: float = Field(default=0.0, gt=-1, lt=1)
    """The coefficient on the month before."""
    seasonal_average: float = Field(default=0.0, ge=-1, le=1)
    """The coefficient on the innovation of a year before."""
    noise: float = Field(default=1.0, ge=0, le=3)
    """The standard deviation of the innovations."""


class Sales(Schema):
    """Who buys the energy. What is left over, or lacking, trades at the wholesale price."""

    demand: Spread
    """Retail demand each month, in `units.energy`."""
    retail_rate: Spread
    """Currency per MWh."""
    irrigation_rate: Spread = 0.0
    """Currency per MWh, at which irrigation districts may buy surplus."""
    irrigation_share: float = Field(default=0.0, ge=0, le=1)
    """The share of a month's surplus that they buy when the market is dearer."""


class SnowHistory(TableOptions):
    """A row per water year."""

    file: str
    """The table."""
    year: str = "year"
    """The column of water years, each named for the calendar year in which it ends."""
    readings: list[str] = Field(default=[], max_length=2)
    """One or two columns of snow readings; by default all the other columns."""


class MonthlyHistory(RecordOptions):
    """A dated monthly or daily record."""

    file: str
    """The record."""
    column: str | None = None
    """Its column, where there are several."""


class GenerationHistory(MonthlyHistory):
    """Generation in `units.energy`."""

    readings: dict[Month, str] = Field(default_factory=dict)
    """The snow reading, or "none", for a month. Months left out take the one with the best BIC."""
    capped: list[Month] | None = None
    """The months whose generation levels off in snowy years; by default, those where BIC says so."""
    lags: list[Annotated[int, Field(ge=1, le=24)]] = Field(default=[1, 3], max_length=24)
    """The lags of the residuals' autoregression, in months."""


class SalesHistory(TableOptions):
    """A row per year. Energy is in `units.energy`, and money in the case's unit."""

    file: str
    """The table. Demand and rates are those of its latest year."""
    year: str = "year"
    """The column of years."""
    retail: tuple[str, str] = ("retail_energy", "retail_revenue")
    """The columns of energy sold to retail customers, and of the money received."""
    irrigation: tuple[str, str] | None = None
    """The same for irrigation districts, if they buy."""


class History(Schema):
    """Files to fit the generator to. Each part is either fitted here or stated."""

    snow: SnowHistory | None = None
    generation: GenerationHistory | None = None
    price: MonthlyHistory | None = None
    sales: SalesHistory | None = None


class AnnualTable(TableOptions):
    """A row per year, in place of the generator. A column with a key's own name need not be given."""

    file: str
    """The table."""
    year: str | None = None
    """The column of years. Without one, rows are taken as consecutive and oldest first."""
    revenue: str = "revenue"
    """The column of revenue before fixed costs."""
    index: str | None = None
    """The column of the index, on which `hedge` writes the contract."""
    payout: str | None = None
    """Or the column of a ready contract's payout per unit of slope, net of its premium."""
    price_index: str | None = None
    """The column of price forecasts for the row's year, made before it opened. Optional."""
    observed: list[str] = Field(default=[], max_length=MAX_OBSERVED)
    """Further columns for the policy to see. Each value must be known when the row's year opens."""


class BasinSource(Schema):
    """A saved basin policy, run on synthetic inflows, in place of the generator."""

    policy: str | None = Field(default=None, min_length=1)
    """The policy.npz that `solve` wrote, relative to the case file."""
    solved: str | None = Field(default=None, min_length=1)
    """Without `policy`, a basin case whose policy is where `solve` leaves it by default, under the current folder."""
    records: int = Field(default=128, ge=2, le=10_000)
    """Independent synthetic records. They are simulated side by side, which is faster than one long one."""
    years: int = Field(default=100, ge=5, le=1000)
    """Years kept of each."""
    warm_up: int = Field(default=10, ge=4, le=200)
    """Years run before those, so that the initial storages are forgotten."""
    gauges: list[str] = Field(default=[], max_length=200)
    """The nodes whose total natural flow could be the index; by default all that have a local inflow."""
    revenue: Literal["energy", "benefit"] = "energy"
    """Energy sales, or the basin's whole benefit: sales and supply less penalties."""
    plants: list[str] = Field(default=[], max_length=1000)
    """The nodes whose energy the utility sells; by default all."""
    volatility: float = Field(default=0.0, ge=0, le=2)
    """The standard deviation of the monthly price's logarithm about the basin's own prices; 0 keeps them fixed."""
    persistence: float = Field(default=0.9, ge=0, le=0.99)
    """That logarithm's correlation from month to month."""
    premium: Literal["regime", "single"] = "regime"
    """What a search pays: the premium of the likeliest regime at signing, or the same one every year."""
    observed: list[Literal["belief", "storage"]] = Field(default=[], max_length=2)
    """Further inputs of the hedging policy, as they stand at signing."""

    @model_validator(mode="after")
    def _sound(self) -> Self:
        if self.policy is None and self.solved is None:
            raise ValueError("No basin policy is named", 'Add policy = "PATH/policy.npz", the file that `solve` wrote.')
        if self.plants and self.revenue == "benefit":
            raise ValueError("The benefit is the whole basin's", 'Remove plants, or use revenue = "energy".')
        if (years := self.records * (self.years + self.warm_up)) > MAX_BASIN_YEARS:
            cause = f"records × (years + warm_up) is {years:,}, and the limit is {MAX_BASIN_YEARS:,}"
            raise ValueError(cause, "Lower one of them.")
        return self


class DriversSchema(Schema):
    """Where the years come from."""

    years: int = Field(default=200_000, ge=1000, le=MAX_YEARS)
    """How many years to generate."""
    seed: int = Field(default=1, ge=1, le=10**9)
    """Of the synthetic years. `--seed` leaves it alone, so that all runs of a case face the same years."""
    year_start: int = Field(default=10, ge=1, le=12)
    """The month that opens the water year; with a basin policy, by default that of the basin's case."""
    price_lag: bool = False
    """Show the policy the price index a year late, as Hamilton et al. did."""
    table: AnnualTable | None = None
    basin: BasinSource | None = None
    history: History = History()
    snow: Snow | None = None
    generation: Generation | None = None
    price: Price | None = None
    sales: Sales | None = None

    @model_validator(mode="after")
    def _one_source(self) -> Self:
        given = {part: (getattr(self, part) is not None) + (getattr(self.history, part) is not None) for part in PARTS}
        if self.basin is not None:
            self._beside_a_basin(self.basin, given)
        elif self.table is not None:
            if any(given.values()):
                raise ValueError("Both a table and the generator are given", "Keep one.")
        elif twice := [part for part, count in given.items() if count == 2]:
            raise ValueError(f"Both stated and given a history: {', '.join(twice)}", "Keep one of each.")
        elif missing := [part for part, count in given.items() if count == 0]:
            remedy = "Add [drivers.PART] or [drivers.history.PART] for each, or use [drivers.table] or [drivers.basin]."
            raise ValueError(f"The generator lacks {', '.join(missing)}", remedy)
        return self

    def _beside_a_basin(self, basin: BasinSource, given: dict[str, int]) -> None:
        """Of the generator's parts, only the price has a use."""
        others = [part for part, count in given.items() if count and part != "price"] + ["table"] * bool(self.table)
        if others:
            raise ValueError(f"A basin policy leaves no use for: {', '.join(others)}", "Keep one source.")
        if given["price"] + bool(basin.volatility) > 1:
            remedy = "Keep one of basin.volatility, [drivers.price] and [drivers.history.price]."
            raise ValueError("Prices are described twice", remedy)
        if "years" in self.model_fields_set:
            raise ValueError("drivers.years is the generator's", "Set drivers.basin.records and drivers.basin.years.")


class HedgeSchema(Schema):
    """The capped contract for differences on the index."""

    strike: float = Field(default=0.5, gt=0, lt=1)
    """The quantile of the index below which the utility is paid, and above which it pays."""
    cap: float = Field(default=0.95, gt=0, le=1)
    """The quantile beyond which it pays no more."""
    gamma: float = Field(default=0.25, ge=0, le=5)
    """The market price of risk in the Wang transform."""
    form: Literal["normal", "t"] = "normal"
    """The transform's form. Student's t also charges for a short record."""

    @model_validator(mode="after")
    def _in_order(self) -> Self:
        if self.cap < self.strike:
            raise ValueError("The cap is below the strike", "Both are quantiles of the index; raise the cap.")
        return self


class MoneyUnits(Schema):
    """Units of the case and of its results."""

    currency: str = Field(default="USD", min_length=1)
    """A label. Prices and rates are in this currency per MWh."""
    multiple: Positive = 1
    """All other money is counted in this many of the currency: 1000000 for millions."""
    energy: Literal["GWh", "MWh"] = "GWh"
    """Of generation and demand."""
    index: str = "index unit"
    """A label for the unit of snow, or of a table's index."""

    @property
    def money(self) -> str:
        words = {1.0: "", 1e3: "thousand ", 1e6: "million ", 1e9: "billion "}
        return words.get(self.multiple, f"{self.multiple:,g} ") + self.currency

    @property
    def money_per_sale(self) -> float:
        """What one unit of energy earns at a price of 1."""
        return (1000 if self.energy == "GWh" else 1) / self.multiple
