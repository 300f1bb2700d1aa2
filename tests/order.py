"""The order of a parallel run, which must not end with one worker at a long test.

Each worker is given an equal stretch of the list, and one that runs out takes over the far end of
another's. So each stretch begins with some of the slow files, and ends with quick tests.
"""

SLOW_FILES = (
    # These mostly wait for streams or for the browser.
    "session/test_recovery.py",
    "session/test_faults.py",
    # These mostly compute. The two kinds alternate, so that the cores are busy from the start.
    "test_tutorials.py",
    "methods/amica/states/test_command.py",
    "session/test_end_to_end.py",
    "server/test_whole_session.py",
    "study/test_rehearsal.py",
    "study/test_record.py",
    "measuring/test_measure_loop.py",
    "server/test_trial.py",
    "cohort/test_cohort.py",
    "methods/efp/test_scanner.py",
    "session/test_commands.py",
    "session/test_delivery.py",
    "server/test_library.py",
    "study/test_blinding.py",
)
"""They are dealt to the workers in turn."""


def slowest_first(items, n_workers):
    """Return the tests so that each worker begins with its share of the slow files."""
    by_file = {f"tests/{name}": [] for name in SLOW_FILES}
    quick = []
    for item in items:
        file = item.nodeid.partition("::")[0]
        by_file.get(file, quick).append(item)

    ordered = []
    for worker in range(n_workers):
        # This is how pytest-xdist divides the list.
        n_share = (len(items) - len(ordered)) // (n_workers - worker)
        files = list(by_file.values())[worker::n_workers]
        slow = [item for file in files for item in file]
        n_quick = max(n_share - len(slow), 0)
        ordered += slow + quick[:n_quick]
        quick = quick[n_quick:]
    return ordered + quick
