"""Loading a bench's drivers, and whether it asks of them only what they can do."""

from pydantic import create_model
from pyvisa import rname

from gfetlab.basics.schema import validate
from gfetlab.errors import InputError
from gfetlab.setup.bench import Bench
from gfetlab.setup.declaration import Connection, DriverTable, imported
from gfetlab.setup.role_tables import Capabilities, InstrumentTable, SourceTable


def declaration(role: type[DriverTable], driver: str) -> type[DriverTable]:
    """The class of this driver's table. It imports a lab's code."""
    found = role.drivers().load(driver)
    if isinstance(found, type) and issubclass(found, DriverTable) and found.role == role.role:
        if driver not in role.drivers().built_in and isinstance(found.implementation, str):
            try:
                imported(found.implementation)
            except Exception as error:  # A lab's module can fail in any way.
                raise InputError(f"cannot load the code of '{driver}': {error!r}.") from error
        return found
    # An instrument or a source with no keys of its own needs no declaration.
    if role.role == InstrumentTable.role and isinstance(found, type):
        own = create_model(found.__name__, __base__=InstrumentTable)
        own.implementation = found
        return own
    if role.role != SourceTable.role or not isinstance(
        getattr(found, "capabilities", 0), Capabilities
    ):
        raise InputError(f"'{driver}' is no {role.role}: it must be declared as one.")
    plain = create_model(found.__name__, __base__=SourceTable)
    plain.implementation, plain.channels = found, ("a", "b")
    return plain


def check_bench(bench: Bench, name: str) -> Bench:
    """The bench with a lab's drivers loaded. Refuses what one cannot do, without connecting."""
    bench = bench.with_tables(
        {role: _loaded(each, role, name) for role, each in bench.drivers.items()}
    )
    claimed: dict[tuple[str, object], str] = {}
    for role, table in bench.drivers.items():
        try:
            table.check()
            for fact in table.facts:
                getattr(table, fact)
            if role == "digitizer":
                bench.check_channels()
            if role == "gate_signal":
                bench.check_signal()
            if isinstance(table, Connection) and table.address is not None:
                output = instrument_key(table), table.outlet[1]
                if claimed.setdefault(output, role) != role:
                    raise InputError(f"address: [{claimed[output]}] already uses this output.")
            elif isinstance(table, Connection) and not bench.starts_simulator:
                raise InputError("address: this key is required.")
        except InputError as error:
            raise InputError(f"{name}: {role}.{error}") from error
    return bench


def _loaded(table: DriverTable, role: str, name: str) -> DriverTable:
    try:
        declared = declaration(type(table), table.driver)
    except InputError as error:
        raise InputError(f"{name}: {role}.driver: {error}") from error
    keys = table.model_dump(exclude_unset=True, exclude=set(table.facts))
    return table if table.is_built_in else validate(declared, keys, f"{name}: {role}")


def instrument_key(settings: Connection) -> str:
    """One text for one instrument, however its address is spelt."""
    address = str(settings.outlet[0])
    try:
        return rname.to_canonical_name(address).lower()
    except ValueError:
        return address.lower()
