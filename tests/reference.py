"""The schemes in plain NumPy, written from the formulas and sharing no code with pdrlogse."""

import itertools
import math

import numpy as np
import scipy.integrate
import scipy.special

ROOT3, ROOT15 = math.sqrt(3), math.sqrt(15)
GAUSS = {
    1: ([[1 / 2]], [1]),
    2: ([[1 / 4, 1 / 4 - ROOT3 / 6], [1 / 4 + ROOT3 / 6, 1 / 4]], [1 / 2, 1 / 2]),
    3: (
        [
            [5 / 36, 2 / 9 - ROOT15 / 15, 5 / 36 - ROOT15 / 30],
            [5 / 36 + ROOT15 / 24, 2 / 9, 5 / 36 - ROOT15 / 24],
            [5 / 36 + ROOT15 / 30, 2 / 9 + ROOT15 / 15, 5 / 36],
        ],
        [5 / 18, 4 / 9, 5 / 18],
    ),
}
# Blanes and Moan's splitting.
_A = [0.0792036964311957, 0.353172906049774, -0.0420650803577195]
_B = [0.209515106613362, -0.143851773179818]
LINEAR = [*_A, 1 - 2 * sum(_A), *_A[::-1]]
NONLINEAR = [*_B, 1 / 2 - sum(_B), 1 / 2 - sum(_B), *_B[::-1]]


class Plain:
    """The equation of a case on the whole grid. `potential` is an array or a number."""

    def __init__(self, case, potential=0.0):
        self.strength, self.epsilon = case.equation.lambda_, case.equation.epsilon
        self.square = case.equation.regularization == "square"
        is_local = case.equation.regularization == "local"
        self.degree = (case.equation.regularization_degree or 2) if is_local else 0
        self.potential = potential
        axes = list(zip(case.grid.points, case.grid.bounds, strict=True))
        self.x = np.meshgrid(
            *(np.linspace(*box, n, endpoint=False) for n, box in axes), indexing="ij", sparse=True
        )
        self.k = np.meshgrid(
            *(2 * np.pi * np.fft.fftfreq(n, (high - low) / n) for n, (low, high) in axes),
            indexing="ij",
            sparse=True,
        )
        self.k2 = sum(k**2 for k in self.k)
        self.frequencies = self.k2 ** (case.equation.fractional_order or 1)
        self.cell = math.prod((high - low) / n for n, (low, high) in axes)
        self.axes = tuple(range(-len(axes), 0))

    def fft(self, u):
        return np.fft.fftn(u, axes=self.axes)

    def ifft(self, u):
        return np.fft.ifftn(u, axes=self.axes)

    def log(self, u):
        if self.degree:
            rho = np.maximum(abs(u) ** 2, self.epsilon**2)
            q, series = 1 - abs(u) ** 2 / rho, 1
            for k in range(self.degree, 0, -1):  # Σ qᵏ/k + qⁿ, by Horner's rule
                series = (series + 1 / k) * q
            return np.log(rho) - series
        if self.square:
            return np.log(self.epsilon**2 + abs(u) ** 2)
        return 2 * np.log(self.epsilon + abs(u))

    def f(self, u):
        return (self.strength * self.log(u) + self.potential) * u

    def norm(self, u):
        return math.sqrt(self.mass(u))

    def mass(self, u):
        return self.cell * np.sum(abs(u) ** 2)

    def kinetic(self, u):
        return self.cell * np.sum(self.k2 * abs(self.fft(u)) ** 2) / u.size

    def local_energy(self, u):
        rho, eps = abs(u) ** 2, self.epsilon
        if self.square:
            density = (rho + eps**2) * self.log(u) - eps**2 * math.log(eps**2)
        else:
            density = 2 * eps * abs(u) + (rho - eps**2) * self.log(u)
        return self.cell * np.sum(self.strength * density + self.potential * rho)

    def energy(self, u):
        return self.kinetic(u) + self.local_energy(u)

    def conserving(self, v_hat, r_hat, targets):
        """v + β₁R₁ + β₂R₂ with the given (energy, mass), by a plain 2 × 2 Newton solve."""
        u, r, u_hat = self.ifft(v_hat), [self.ifft(one) for one in r_hat], v_hat
        for _ in range(20):
            kinetic_hat = self.k2 * u_hat / u.size
            energy = self.cell * np.sum(kinetic_hat.conj() * u_hat).real + self.local_energy(u)
            residual = np.array([energy, self.mass(u)]) - targets
            if np.all(abs(residual) <= 2e-15 * abs(targets).sum()):
                break
            local = self.f(u) + self.strength * u
            jacobian = [
                [np.vdot(kinetic_hat, r_hat[i]) + np.vdot(local, r[i]) for i in range(2)],
                [np.vdot(u, r[i]) for i in range(2)],
            ]
            beta = np.linalg.solve(2 * self.cell * np.real(jacobian), -residual)
            u = u + beta[0] * r[0] + beta[1] * r[1]
            u_hat = u_hat + beta[0] * r_hat[0] + beta[1] * r_hat[1]
        return u

    def etd4(self, u, tau, steps):
        """Krogstad's method in the turning frame, with the φ as means over a circle."""
        targets = np.array([self.energy(u), self.mass(u)])
        mu = targets[0] / targets[1]

        def phis(z):
            circle = z[..., None] + np.exp(2j * np.pi * (np.arange(32) + 0.5) / 32)
            values = [np.exp(circle)]
            for j in range(3):
                values.append((values[-1] - 1 / math.factorial(j)) / circle)
            return [value.mean(-1) for value in values]

        def g(spectrum):
            return -1j * self.fft(self.f(self.ifft(spectrum)))

        z, back = -1j * tau * (self.k2 - mu), np.exp(-1j * mu * tau)
        (phi0, phi1, phi2, phi3), (psi0, psi1, psi2, _) = phis(z), phis(z / 2)
        for _ in range(steps):
            u_hat = self.fft(u)
            g1 = g(u_hat)
            g2 = g(a := psi0 * u_hat + tau / 2 * psi1 * g1)
            g3 = g(a + tau * psi2 * (g2 - g1))
            g4 = g(c := phi0 * u_hat + tau * (phi1 * g1 + 2 * phi2 * (g3 - g1)))
            slope = (phi1 - 3 * phi2 + 4 * phi3) * g1 + (2 * phi2 - 4 * phi3) * (g2 + g3)
            v_hat = back * (phi0 * u_hat + tau * (slope + (4 * phi3 - phi2) * g4))
            r1_hat = back * ((self.k2 - mu) * c + 1j * g4) / (1 + tau * self.k2)
            u = self.conserving(v_hat, [r1_hat, v_hat], targets)
        return u

    def strang(self, u, tau, steps):
        return self._split(u, tau, steps, [1 / 2, 1 / 2], [1])

    def split4(self, u, tau, steps):
        """Blanes and Moan's method, with no conservation solve."""
        return self._split(u, tau, steps, LINEAR, NONLINEAR)

    def split4_driven(self, u, potential, times, powers=()):
        """The same through these times, for a complex `potential(t)` and terms (c, p).

        A loss is exact for the logarithm with a tiny ε, and may not come with powers. Only this
        scheme takes a fractional order.
        """
        u_hat, last_tau = self.fft(u), math.inf
        for time, end in itertools.pairwise(times):
            tau = end - time
            if abs(tau - last_tau) > 1e-13 * end:
                flows = [np.exp(-1j * share * tau * self.frequencies) for share in LINEAR]
                last_tau = tau
            for linear, flow, share in zip(LINEAR, flows, NONLINEAR, strict=False):
                u, time, duration = self.ifft(flow * u_hat), time + linear * tau, share * tau
                v = potential(time) + sum(c * abs(u) ** (2 * p) for c, p in powers)
                logarithm = self.log(u) + duration * np.imag(v)
                u_hat = self.fft(np.exp(-1j * duration * (self.strength * logarithm + v)) * u)
            u_hat = flows[-1] * u_hat
        return self.ifft(u_hat)

    def _split(self, u, tau, steps, linear, nonlinear):
        first, *flows = (np.exp(-1j * share * tau * self.k2) for share in linear)
        u_hat = self.fft(u)
        for _ in range(steps):
            u_hat = first * u_hat
            for share, flow in zip(nonlinear, flows, strict=True):
                u = self.ifft(u_hat)
                turn = np.exp(-1j * share * tau * (self.strength * self.log(u) + self.potential))
                u_hat = flow * self.fft(turn * u)
        return self.ifft(u_hat)


class PlainSvm:
    """Scheme 3.2 with stored matrices, in 16 transforms for SVM4."""

    def __init__(self, plain, u, tau, stages=2, sweeps=3):
        self.plain, self.u, self.tau, self.sweeps = plain, u.astype(complex), tau, sweeps
        self.targets = np.array([plain.energy(u), plain.mass(u)])
        a, b = map(np.array, GAUSS[stages])
        z = tau * plain.k2
        inverse = np.linalg.inv(np.eye(stages) + 1j * z[..., None, None] * a)
        self.from_u = np.moveaxis(inverse.sum(-1), -1, 0).copy()
        self.from_f = np.moveaxis(-1j * tau * inverse @ a, (-2, -1), (0, 1)).copy()
        self.w = np.moveaxis(b @ inverse, -1, 0).copy()
        self.propagator = 1 - 1j * z * self.w.sum(0)

    def advance(self, steps):
        for _ in range(steps):
            self.step()
        return self.u

    def step(self):
        plain = self.plain
        u_hat, f_hat = plain.fft(self.u), plain.fft(plain.f(self.u))[None]
        for _ in range(self.sweeps):
            stages_hat = self.from_u * u_hat + (self.from_f * f_hat).sum(1)
            f_hat = plain.fft(plain.f(plain.ifft(stages_hat)))
        v_hat = self.propagator * u_hat - 1j * self.tau * (self.w * f_hat).sum(0)
        r_hat = [(self.w * (plain.k2 * stages_hat + f_hat)).sum(0), (self.w * stages_hat).sum(0)]
        self.u = plain.conserving(v_hat, r_hat, self.targets)


def gausson(x, t, strength, amplitude, center, wavevector):
    """The exact moving Gausson for ε → 0."""
    terms = list(zip(x, center, wavevector, strict=True))
    radius2 = sum((x - c - 2 * k * t) ** 2 for x, c, k in terms)
    frequency = sum(k * k for k in wavevector) + strength * (math.log(amplitude**2) - len(x))
    phase = sum(k * x for x, _, k in terms) - frequency * t
    return amplitude * np.exp(strength / 2 * radius2 + 1j * phase)


def black_soliton(x):
    """For λ = 1: the odd solution of f′² = f² ln f² − f² + 1, which tends to ±1."""

    def slope(_x, f):
        return np.sqrt(np.maximum(scipy.special.xlogy(f**2, f**2) - f**2 + 1, 0))

    path = scipy.integrate.solve_ivp(
        slope, (0, abs(x).max()), [0.0], "DOP853", dense_output=True, rtol=1e-12, atol=1e-14
    )
    return np.sign(x) * np.minimum(path.sol(abs(x))[0], 1)


def breather(strength, a, b, omega2, t, steps=20000):
    """(a, b) of u = b exp(−½ Σ a_j x_j²) at time t in V = Σ ω_j² x_j², by classical Runge–Kutta."""

    def slope(y):
        a, b = y[:-1], y[-1]
        da = 2 * a**2 + 2 * strength * a.real - 2 * np.array(omega2)
        return -1j * np.append(da, (a.sum() + strength * np.log(abs(b) ** 2)) * b)

    y, h = np.array([*a, b], complex), t / steps
    for _ in range(steps):
        k1 = slope(y)
        k2 = slope(y + h / 2 * k1)
        k3 = slope(y + h / 2 * k2)
        y = y + h / 6 * (k1 + 2 * k2 + 2 * k3 + slope(y + h * k3))
    return y[:-1], y[-1]
