"""Prices as exchanges and suppliers export them.

``read_prices`` finds each file's series by its shape, chooses the ones that are meant, and turns
them into money per kWh. ``Prices.on`` then lays them over any day.
"""

from fastdsm.io.prices.choice import PRICE_UNITS, holds_prices
from fastdsm.io.prices.reader import Prices, read_prices

__all__ = ["PRICE_UNITS", "Prices", "holds_prices", "read_prices"]
