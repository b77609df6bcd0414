"""One plain program over a whole history, which shares no code with the package."""

import cvxpy as cp
import numpy as np


class WholeHorizon:
    """`network` is the evaluator's name. The system's series change in every hour."""

    def __init__(self, system, path, network, initial_charge):
        [spells] = path.spells(system.timeline, system.columns.width)
        self.system, self.states = system, spells.states
        self.start, self.end = spells.states.time_h, spells.end_h
        self.hours, self.limits = self.end - self.start, []
        load, at = system.load_mw(self.states), system.bus_index
        self.deficit = (load.sum(axis=1) - system.capacity_mw(self.states).sum(axis=1)).clip(0)

        shed = [self.between(0, mw) for mw in load.clip(0).T]
        net = [
            self.between(0, (-mw).clip(0)) + s - mw.clip(0)
            for s, mw in zip(shed, load.T, strict=True)
        ]
        for unit, mw in zip(system.generators, system.capacity_mw(self.states).T, strict=True):
            net[at[unit.bus]] += self.between(0, mw)
        for store in system.storages:
            output, overdue = (
                self.loan(store) if store.payback_h else self.store(store, initial_charge)
            )
            net[at[store.bus]] += output
            shed.append(overdue)
        self.unserved = sum(shed)
        if network == "capacity":
            self.limits.append(sum(net) == 0)
            return
        angle = cp.Variable((len(net), len(self.hours)))
        for branch in system.branches:
            up, ends = self.up(branch), (at[branch.from_bus], at[branch.to_bus])
            rating = branch.rating_cont_mva
            most = up * (rating * self.series(branch.rating_profile) if rating else 1e4)
            flow = self.between(-most, most)
            net[ends[0]], net[ends[1]] = net[ends[0]] - flow, net[ends[1]] + flow
            if network == "dc-opf":
                self.limits.append(
                    cp.multiply(up, branch.x_pu * flow - angle[ends[0]] + angle[ends[1]]) == 0
                )
        for link in system.links:
            out = self.between(
                0, self.up(link) * link.forward_mw * self.series(link.forward_profile)
            )
            back = self.between(0, self.up(link) * link.backward_mw)
            net[at[link.from_bus]] += link.efficiency * back - out
            net[at[link.to_bus]] += link.efficiency * out - back
        self.limits += [each == 0 for each in net]

    def least(self, objective):
        """Minimise, and keep to that optimum from now on."""
        problem = cp.Problem(cp.Minimize(objective), self.limits)
        value = problem.solve("HIGHS", mip_rel_gap=0, mip_feasibility_tolerance=1e-9)
        self.limits.append(objective <= value + 1e-7)
        return value

    def least_energy(self):
        return self.least(self.unserved @ self.hours)

    def between(self, low, high):
        variable = cp.Variable(len(self.hours))
        self.limits += [variable >= low, variable <= high]
        return variable

    def up(self, component):
        return self.states.values[:, self.system.components.index(component)]

    def series(self, name):
        return self.system.series[name].ravel()[self.states.step] if name else 1

    def flows(self, store):
        """Return the power to the grid, the gain in MWh, and the share kept in each spell."""
        up = self.up(store)
        charge, discharge = (
            self.between(0, up * store.charge_mw),
            self.between(0, up * store.discharge_mw),
        )
        drawn = store.charge_mw if store.withdrawal_mw is None else store.withdrawal_mw
        output = self.between(-np.minimum(drawn, up * store.charge_mw), store.injection_mw or 1e4)
        inflow = up * store.inflow_mw * self.series(store.profile)
        self.limits.append(output <= inflow + discharge - charge)
        gain = store.charge_efficiency * charge - discharge / store.discharge_efficiency
        kept = np.where(self.start % 1 == 0, store.carryover_per_h, 1)
        return output, cp.multiply(self.hours, gain), kept

    def store(self, store, initial_charge):
        (output, gain, kept), energy = self.flows(store), self.between(0, store.energy_mwh)
        first = energy[-1:] if store.cyclic else [initial_charge * store.energy_mwh]
        self.limits.append(energy <= cp.multiply(kept, cp.hstack([first, energy[:-1]])) + gain)
        return output, 0

    def loan(self, store):
        (output, gain, kept), debt = self.flows(store), self.between(0, store.energy_mwh)
        overdue, owing = self.between(0, 1e6), cp.Variable(len(self.hours), boolean=True)
        grown = cp.multiply(kept, cp.hstack([[0], debt[:-1]]))
        self.limits += [debt >= grown - gain - cp.multiply(self.hours, overdue)]
        self.limits += [debt <= store.energy_mwh * owing]
        for first, start in enumerate(self.start):
            within = first + np.flatnonzero(
                self.end[first:] <= np.floor(start) + 1 + store.payback_h
            )
            self.limits.append(cp.sum(owing[within]) <= len(within) - 1)
        return output, overdue
