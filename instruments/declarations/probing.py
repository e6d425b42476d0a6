"""Probers and switch matrices."""

from typing import Annotated

from pydantic import Field

from gfetlab.basics.schema import Seconds
from gfetlab.setup.declaration import Connection
from gfetlab.setup.role_tables import Matrix, ProberTable

from . import DRIVERS, SIMULATORS


class Velox(ProberTable, Connection):
    implementation = f"{DRIVERS}.velox:VeloxProber"
    simulator = f"{SIMULATORS}.velox:VeloxSimulator"

    timeout: Annotated[Seconds, Field(gt=0)] = 40.0


class ManualProber(ProberTable):
    automatic = False


class B2200(Matrix):
    implementation = f"{DRIVERS}.b2200:B2200Matrix"
    simulator = f"{SIMULATORS}.b2200:B2200Simulator"
    input_count, output_count = 14, 48
