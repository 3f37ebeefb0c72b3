"""The integrals of a plate's mass and of its nonlinear terms. Those may not hold the highest derivatives."""

from ...forms.nonlinear.chain_rule import order_of
from ...forms.nonlinear.graph import given
from ...forms.split import SplitProblem
from ..galerkin.integrands import FieldDerivative
from ..galerkin.split_form import Site, Source, SplitForm, add_terms, normals_of
from ..method import Unsuitable
from .edges import SLOPE
from .ends import Ends
from .supports import Support
from .weak_form import PlateForm


class PlateSplitForm(SplitForm):
    """The moments of the mass are as they are written."""

    def __init__(self, split: SplitProblem, form: PlateForm) -> None:
        for index in (each.rows[SLOPE] for each in form.supports if SLOPE in each.rows):
            if split.rows[index].mass or split.rows[index].nonlinear:
                raise Unsuitable("a plate's slope that is given by a linear condition without Dt")
        super().__init__(split, form)
        if any(order_of(*self._fluxes[j]) > 2 or order_of(self._reactions[j]) > 3 for j in split.problem.plates):
            raise Unsuitable("fourth derivatives that are linear, with coefficients that do not vary in time")
        # The twisting stiffness goes with the fourth derivatives, and only the mass may have those.
        self._twists = {
            j: twist
            for j, twist in form.twists.items()
            if j in self._linear_forms[j] and self._linear_forms[j][j].order == 4
        }
        self._mass_twists = {j: {j: form.twists[j][j].times(1 / split.rate)} for j in form.twists.keys() - self._twists}
        self.linear[Site()] = dict(form.volume_terms(form.twisted(self._linear_forms, self._twists)))
        if self._mass_twists:
            self.mass[Site()] = dict(form.volume_terms(form.twisted(self._mass_forms, self._mass_twists)))
        for support in form.supports:
            self._support(support)

    def _support(self, support: Support | Ends) -> None:
        site, field, rows = Site(support.sides), support.field, self._split.rows
        linear = {row: self._forms(rows[row].linear) for row in support.loaded.values()}
        multipliers, terms = support.remainder(self._linear_forms[field], self._twists.get(field, {}), linear)
        add_terms(self.linear, site, terms)
        own, terms = support.remainder(self._mass_forms[field], self._mass_twists.get(field, {}), linear, is_mass=True)
        add_terms(self.mass, site, terms)
        if any(rows[row].mass or rows[row].nonlinear or rows[row].timed for _, row in own):
            raise Unsuitable("linear conditions that are constant in time, where Dt takes a plate's moment")
        for (place, row), factor in multipliers.items():
            self.sources[row].append(Source(site, place, -factor))
            add_terms(self.mass, site, support.times(place, -factor, self._forms(rows[row].mass)))
            self._add_nonlinear(site, FieldDerivative(place, 0), given(-factor) * self._nonlinear_condition(row))
        if support.takes_flux:
            flux = sum((n * each for n, each in zip(normals_of(support.sides), self._fluxes[field], strict=True)), 0.0)
            self._add_nonlinear(site, FieldDerivative(field, 0), flux)
