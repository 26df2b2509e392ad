/* `make bench-sim`: multipath's figures in the simulator, beside their targets. */
#include <getopt.h>
#include <math.h>
#include <stdio.h>
#include <stdlib.h>

#include "test/sim/bench/parts.h"
#include "test/sim/experiments.h"

#define BULK (20 * MB)
#define MAX_SLOWDOWN 1.05
#define MAX_DUPLICATES 0.03
#define MAX_SHARE 1.2
/* Chance alone takes some of many cells this far, so these are measured again with more seeds. */
#define DOUBTFUL_SLOWDOWN 1.03

static const char *const controllers[] = { "bbr", "cubic", "newreno", "lia", "olia" };

static struct weft_endpoint_options options;
static size_t first_cell, cell_count;
static bool verbose;
static bool missed;

static const char *verdict(bool met)
{
	missed |= !met;
	return met ? "met" : "MISSED";
}

static void run_scenarios(void)
{
	printf("\n%-26s %9s %9s\n", "First packet to last byte", "Weft, ms", "picoquic");
	for (const struct scenario *each = scenarios; each < scenarios + SCENARIO_COUNT; each++) {
		const double time_ms = ms(scenario_time_us(each, &options));

		printf("%-26s %9.0f %9ju  %s\n", each->name, time_ms, (uintmax_t)each->picoquic_ms,
		       verdict(time_ms < (double)each->picoquic_ms));
	}
}

static double slowdown(struct cell_result result)
{
	return (double)result.together_us / (double)result.alone_us;
}

static struct cell_result measure(const struct cell *cell)
{
	const struct cell_result first = cell_measure(cell, cell->size == BULK ? 3 : 5, &options);

	if (slowdown(first) <= DOUBTFUL_SLOWDOWN)
		return first;
	return cell_measure(cell, cell->size == BULK ? 15 : 101, &options);
}

static void print_cell(size_t index, const struct cell *cell, struct cell_result result)
{
	printf("cell %3zu: %5ju KB, %s", index, (uintmax_t)cell->size / 1000,
	       cell->warm ? "warm" : "cold");
	for (const struct sim_wire *wire = cell->wires; wire < cell->wires + 2; wire++)
		printf(", %2.0f Mbit/s %3.0f ms %.0f%%", wire->mbit, ms(wire->delay_us),
		       100 * wire->loss);
	printf(": %.0f ms, %.3f of alone, %.1f%% duplicates\n", ms(result.together_us),
	       slowdown(result), 100 * (double)result.duplicated / (double)cell->size);
}

static void run_grid(void)
{
	double worst = 0;
	double log_sum = 0;
	double duplicates = 0;

	printf("\nTwo links over the better one alone, in %zu cells\n", cell_count);
	for (size_t i = first_cell; i < first_cell + cell_count; i++) {
		const struct cell cell = grid_cell(i);
		const struct cell_result result = measure(&cell);

		if (verbose || slowdown(result) > MAX_SLOWDOWN)
			print_cell(i, &cell, result);
		worst = fmax(worst, slowdown(result));
		log_sum += log(slowdown(result));
		if (cell.size == BULK && !cell_is_lossy(&cell))
			duplicates = fmax(duplicates, (double)result.duplicated / BULK);
	}
	printf("time, geometric mean        %.3f\n", exp(log_sum / (double)cell_count));
	printf("time, worst cell            %.3f  at most %.2f: %s\n", worst, MAX_SLOWDOWN,
	       verdict(worst <= MAX_SLOWDOWN));
	printf("duplicates, worst healthy   %.2f%%  under %.0f%%: %s\n", 100 * duplicates,
	       100 * MAX_DUPLICATES, verdict(duplicates < MAX_DUPLICATES));
}

static void run_fairness(void)
{
	printf("\nTwo paths over one NewReno flow, on a shared bottleneck\n");
	for (size_t i = 0; i < ARRAY_SIZE(controllers); i++) {
		const double ratio = shared_bottleneck_ratio(controllers[i], 48);

		printf("%-8s %5.2f", controllers[i], ratio);
		if (strstr(controllers[i], "lia"))
			printf("  at most %.1f: %s", MAX_SHARE, verdict(ratio <= MAX_SHARE));
		putchar('\n');
	}
}

static void run_controllers(void)
{
	const struct cell lossy = {
		{ SIM_WIRE(20, 30, .loss = 0.01), SIM_WIRE(20, 30, .loss = 0.01) }, 10 * MB, false
	};

	printf("\nEach controller, in ms: the four scenarios, and 10 MB with 1%% loss\n");
	for (size_t i = 0; i < ARRAY_SIZE(controllers); i++) {
		struct weft_endpoint_options each = options;

		each.congestion = controllers[i];
		printf("%-8s", controllers[i]);
		for (size_t j = 0; j < SCENARIO_COUNT; j++)
			printf(" %7.0f", ms(scenario_time_us(&scenarios[j], &each)));
		printf(" %7.0f\n", ms(cell_measure(&lossy, 5, &each).together_us));
	}
}

static void run_schedulers(void)
{
	static const char *const names[] = { "earliest", "lowest-rtt", "round-robin", "redundant" };
	const struct cell cells[] = {
		{ { SIM_WIRE(20, 5), SIM_WIRE(20, 5) }, MB, true },
		{ { SIM_WIRE(20, 5), SIM_WIRE(4, 150) }, MB, true },
		{ { SIM_WIRE(20, 5), SIM_WIRE(20, 150, .loss = 0.05) }, MB, true },
	};

	printf("\nEach scheduler, in ms: 1 MB with an equal link, a slow one, and a far and lossy one\n");
	for (size_t i = 0; i < ARRAY_SIZE(names); i++) {
		struct weft_endpoint_options each = options;

		each.scheduler = names[i];
		printf("%-12s", names[i]);
		for (size_t j = 0; j < ARRAY_SIZE(cells); j++)
			printf(" %7.0f", ms(cell_measure(&cells[j], 11, &each).together_us));
		putchar('\n');
	}
	printf("%-12s %7.0f\n", "one link", ms(cell_measure(&cells[0], 11, &options).alone_us));
}

static const struct {
	const char *name;
	void (*run)(void);
} parts[] = {
	{ "scenarios", run_scenarios },	  { "controllers", run_controllers },
	{ "schedulers", run_schedulers }, { "dialects", run_dialects },
	{ "fairness", run_fairness },	  { "grid", run_grid },
};

static int usage(void)
{
	fprintf(stderr, "usage: bench-sim [-v] [-c CONTROLLER] [-s SCHEDULER] [-n CELL[-CELL]] "
			"[scenarios|controllers|schedulers|dialects|fairness|grid]...\n");
	return 2;
}

static bool choose_cells(const char *text)
{
	char *end;
	size_t last = first_cell = strtoul(text, &end, 10);

	if (*end == '-')
		last = strtoul(end + 1, &end, 10);
	cell_count = last - first_cell + 1;
	return !*end && first_cell <= last && last < grid_size();
}

int main(int argc, char **argv)
{
	setvbuf(stdout, NULL, _IOLBF, 0);
	cell_count = grid_size();
	for (int option; (option = getopt(argc, argv, "vc:s:n:")) != -1;) {
		if (option == '?' || (option == 'n' && !choose_cells(optarg)))
			return usage();
		if (option == 'v')
			verbose = true;
		else if (option != 'n')
			*(option == 'c' ? &options.congestion : &options.scheduler) = optarg;
	}
	for (size_t i = 0; optind == argc && i < ARRAY_SIZE(parts); i++)
		parts[i].run();
	for (char **name = argv + optind; *name; name++) {
		size_t i = 0;

		while (strcmp(*name, parts[i].name) != 0)
			if (++i == ARRAY_SIZE(parts))
				return usage();
		parts[i].run();
	}
	return missed;
}
