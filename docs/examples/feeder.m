function mpc = feeder
% A made-up 11 kV ring with a spur. Its tables are in kW and ohms, and the last lines convert them.
mpc.version = '2';
mpc.baseMVA = 10;

%	bus_i	type	Pd	Qd	Gs	Bs	area	Vm	Va	baseKV	zone	Vmax	Vmin
mpc.bus = [
	10	3	0	0	0	0	1	1	0	11	1	1.05	0.95;
	20	1	1200	300	0	0	1	1	0	11	1	1.05	0.95;
	30	1	800	250	0	0.2	1	1	0	11	1	1.05	0.95;
	45	1	500	100	0	0	1	1	0	11	1	1.05	0.95;
];

%	bus	Pg	Qg	Qmax	Qmin	Vg	mBase	status	Pmax	Pmin
mpc.gen = [
	10	1.3	0	2	-2	1.02	10	1	3	0;
	10	1.3	0	2	-2	1.02	10	1	3	0;
];

%	fbus	tbus	r	x	b	rateA	rateB	rateC	ratio	angle	status
mpc.branch = [
	10	20	0.484	0.726	0	3	0	0	0	0	1;
	10	30	0.605	0.847	0	3	0	0	0	0	1;
	20	30	0.363	0.484	0	2	0	0	0	0	1;
	30	45	0.968	1.21	0	0	0	0	0	0	1;
];

define_constants;
ohms = mpc.bus(1, BASE_KV)^2 / mpc.baseMVA;
mpc.branch(:, [BR_R BR_X]) = mpc.branch(:, [BR_R BR_X]) / ohms;
mpc.bus(:, [PD, QD]) = mpc.bus(:, [PD, QD]) / 1e3;
