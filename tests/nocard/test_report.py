"""The report that `nox -s gpu` writes."""

from benchmarks import card


def test_report_has_a_row_for_each_case(tmp_path):
    assert card.write_report(tmp_path / "report.md", is_quick=True, with_tests=False)
    text = (tmp_path / "report.md").read_text("utf-8")
    assert "Measured with CuPy" in text
    assert all(f"| {name} |" in text for name, _ in card.cases(is_quick=True))


def test_a_difference_or_an_error_is_a_failure():
    for case, said in [
        (lambda backend: lambda: len(backend), "1e+00 FAILED"),
        (lambda backend: lambda: float("nan"), "nan FAILED"),
        (lambda backend: lambda: 1 / 0, "FAILED: ZeroDivisionError"),
    ]:
        row, agrees = card.compare(case, repeats=1)
        assert not agrees
        assert row[-1].startswith(said)
