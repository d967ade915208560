"""The engines that `auto` tries, in order, before it simulates."""

from greekfire.engines.base import Engine
from greekfire.engines.formula import FormulaEngine
from greekfire.engines.pde import PdeEngine

ENGINES: tuple[Engine, ...] = (FormulaEngine(), PdeEngine())
