import pytest

from sastrugi.registry import REGISTRY


@pytest.mark.parametrize("step", REGISTRY.steps.values(), ids=list(REGISTRY.steps))
def test_all_that_a_description_names_exists(step):
    assert step.package.endswith(f".{step.name}")
    functions = [step.exports, step.why, *(part.write for part in step.report)]
    for plot in step.figures:
        assert bool(plot.draw) != bool(plot.plan)
        functions.append(plot.draw or plot.plan)
    assert all(callable(step.load(name)) for name in functions if name)
    assert callable(step.plan.run)
    assert callable(step.plan.outcome)
    drawn = {plot.name for plot in step.figures if plot.draw}
    assert all(set(part.figures) <= drawn for part in step.report)


def test_no_two_figures_share_a_name():
    assert len(REGISTRY.plots) == sum(len(step.figures) for step in REGISTRY.steps.values())
