"""Plans and their store, on tasks that cost nothing."""

import concurrent.futures

import pytest

from nlpbe_core import InputError, NLPBEError
from nlpbe_core.jobs.equilibria._tasks import Cache, Task, carry_out, together


def inverse(x):
    return {"value": 1 / x}


def task(x):
    return Task(f"1/{x}", inverse, (x,), x)


def chain(*batches):
    total = 0
    for batch in batches:
        total += sum(record["value"] for record in (yield list(map(task, batch))))
    return total


def results(plans, folder, executor=None):
    lines = []
    found = dict(carry_out(plans, Cache(folder), executor, lines.append))
    return [found[index] for index in range(len(plans))], [line.split(":")[0] for line in lines]


@pytest.mark.parametrize("threads", [0, 3])
@pytest.mark.parametrize("folder", [False, "kept"])
def test_each_task_runs_once_and_a_failure_ends_only_its_plans(threads, folder):
    plans = [chain([1, 2], [4]), chain([2], [0, 5]), together([chain([4], [], [1]), chain([2, 2])])]
    plans.append(chain([5]))
    with concurrent.futures.ThreadPoolExecutor(threads or 1) as pool:
        (first, failed, third, last), done = results(plans, folder, pool if threads else None)
    assert (first, third, last) == (1.75, [1.25, 1.0], 0.2)
    assert isinstance(failed, NLPBEError)
    assert "1/0: ZeroDivisionError" in str(failed)
    assert sorted(done) == ["1/1", "1/2", "1/4", "1/5"]


@pytest.mark.parametrize(
    "damage", [lambda text: text[:40], lambda text: text.replace("0.5", "0.6")]
)
def test_only_a_damaged_record_is_computed_again(tmp_path, damage):
    results([chain([2, 4])], tmp_path)
    path = tmp_path / f"{task(2).key}.json"
    path.write_text(damage(path.read_text()))
    assert results([chain([2, 4])], tmp_path) == ([0.75], ["1/2"])


def test_a_folder_that_cannot_be_made_names_the_flags(tmp_path):
    (tmp_path / "file").touch()
    with pytest.raises(InputError, match=r"--cache.*--no-cache"):
        Cache(tmp_path / "file" / "below")
