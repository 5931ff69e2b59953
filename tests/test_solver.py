import pytest
import torch

from cure_torch._core.solver import ConvergenceWarning, minimise, warn_if_missed


class Dense:
    def __init__(self, device):
        half = torch.randn(40, 60, generator=torch.Generator().manual_seed(0)).to(device)
        self.matrix = half @ half.T
        self.diagonal = self.matrix.diagonal()[:, None]
        self.free = (torch.arange(40, device=device) >= 5)[:, None]

    def __call__(self, u):
        return self.matrix @ u

    def solution(self, u):
        a = self.matrix.double()
        return torch.cat(
            [u[:5], torch.linalg.solve(a[5:, 5:], -a[5:, :5] @ u[:5].double()).float()]
        )


def test_columns_of_any_scale_converge_on_their_own(device):
    energy = Dense(device)
    scales = torch.tensor([1e-25, 1, 1e25, 0], device=device)
    u = torch.ones(40, 4, device=device) * scales * ~energy.free
    found, report = minimise(energy, u, energy.free, tol=1e-5, max_iter=200)
    assert report.converged
    torch.testing.assert_close(
        found[:, :3] / scales[:3], energy.solution(u)[:, :3] / scales[:3], atol=1e-3, rtol=0
    )
    assert not found[:, 3].any()


def test_a_warm_start_at_the_solution_takes_no_step(device):
    energy = Dense(device)
    u = energy.solution(torch.ones(40, 1, device=device))
    assert minimise(energy, u, energy.free, tol=1e-4, max_iter=200)[1].steps == 0


@pytest.mark.parametrize(("tol", "max_iter"), [(1e-5, 3), (1e-12, 10_000)])
def test_a_miss_reports_the_true_residual(device, tol, max_iter):
    energy = Dense(device)
    u = torch.ones(40, 1, device=device) * ~energy.free
    found, report = minimise(energy, u, energy.free, tol=tol, max_iter=max_iter)
    assert report.residual == pytest.approx(
        float(energy(found)[5:].norm() / energy(u)[5:].norm()), rel=1e-3
    )
    assert report.steps < 1000
    with pytest.warns(ConvergenceWarning, match=f"{report.residual:.1e}"):
        warn_if_missed(report)
