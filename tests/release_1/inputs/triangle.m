function mpc = triangle
% Three buses and one congested line. All numbers are assumed.
mpc.version = '2';
mpc.baseMVA = 100;
mpc.bus = [
	1 3 0 0 0 0 1 1 0 10 1 1.1 0.9;
	2 2 20 0 0 0 1 1 0 10 1 1.1 0.9;
	3 1 100 0 0 0 1 1 0 10 1 1.1 0.9;
];
mpc.gen = [
	1 0 0 0 0 1 100 1 200 0;
	2 0 0 0 0 1 100 1 200 0;
];
mpc.branch = [
	1 2 0 0.1 0 0 0 0 0 0 1 -360 360;
	1 3 0 0.1 0 60 0 0 0 0 1 -360 360;
	2 3 0 0.1 0 0 0 0 0 0 1 -360 360;
];
mpc.gencost = [
	2 0 0 3 0.01 10 5;
	2 0 0 3 0.02 30 0;
];
