"""`ratestbed off`."""

from ratestbed.cli.options import RequiredBench


def off(bench: RequiredBench) -> None:
    """Turn every transmitter off and stop all motion."""
    from ratestbed.bench.file import load_bench
    from ratestbed.cli.session import transports_for
    from ratestbed.errors import DeviceError
    from ratestbed.safety.shutdown import turn_off_bench

    loaded = load_bench(bench)
    # The lock is looked at only afterwards: it must never stand between a person and silence.
    if failures := turn_off_bench(loaded, transports_for(loaded, seed=0)):
        raise DeviceError(
            "\n".join(
                [*failures, "The other devices are off. If a run holds the bench, stop it with Ctrl-C."]
            )
        )
    with loaded.locked("The transmitters are off, but it may turn them on again: stop it with Ctrl-C"):
        print(
            "Every transmitter is off, and the mounts have stopped."
            + (" (Simulated.)" if loaded.simulated else "")
        )
