/* The data path's own measurements, for `make bench`. */
#include <bpf/bpf.h>
#include <err.h>
#include <linux/if_link.h>
#include <linux/pkt_cls.h>
#include <signal.h>
#include <stdio.h>
#include <string.h>

#include "bpf/programs.h"
#include "datapath/merge/merges.h"
#include "datapath/merge/pools.h"
#include "datapath/replay/pages.h"
#include "monitor_layout.h"
#include "proto/events.h"
#include "tools/tool.h"

#include <bare.skel.h>

#define REPEATS 9
#define SPREAD_FLOWS 100000
#define MANY_LANS 4
#define HOT_RUNS 20000
#define UNICAST_RUNS 500000

static const char usage[] =
	"usage: bench program [ipv6]\n"
	"       bench cover|merge|replay|monitor\n"
	"       bench bare xdp-native|xdp-generic|tc INPUT OUTPUT...\n"
	"\n"
	"`program` prints CASE SUBJECT NANOSECONDS for each repeat: the time that BPF_PROG_RUN\n"
	"reports for a packet of one flow, of 100,000 in turn, and of unicast.\n"
	"`cover` prints the same with flow watch off, on, and on a backup; and the bytes of a "
	"watch.\n"
	"`replay` prints it for a DR with and without, and for a backup's two copies together.\n"
	"`monitor` prints it for a plain flow, and for one that is monitored in each way.\n"
	"`merge` prints it for a plain packet, and for each copy of a merged one.\n"
	"`bare` copies every frame from INPUT to the outputs, unchanged, until SIGTERM.\n";

/* The writer of the flow maps needs this to link. No event is read here. */
void link_data_event(struct link *link, enum data_event event, const struct addr *source,
		     const struct addr *group, const uint8_t *packet, size_t length)
{
	(void)link, (void)source, (void)group, (void)packet, (void)length;
	errx(1, "unexpected event %d", event);
}

static struct addr numbered_group(struct addr first, uint32_t number)
{
	first.words[3] = be32(be32(first.words[3]) + number);
	return first;
}

static void set_group(struct frame *frame, struct addr group)
{
	enum family family = addr_family(&group);

	memcpy(frame_ip(frame) + packet_header_size(family, false) - sizeof(group.words[3]),
	       &group.words[3], sizeof(group.words[3]));
	if (family == FAMILY_IPV4)
		frame_fix_ipv4_checksum(frame);
}

static int compare_times(const void *a, const void *b)
{
	return (int)(*(const uint32_t *)a - *(const uint32_t *)b);
}

/* The slowest hundredth is left out: those are interrupts. */
static double mean_time(uint32_t *times, uint32_t runs)
{
	const uint32_t kept = runs - runs / 100;
	double total = 0;

	qsort(times, runs, sizeof(*times), compare_times);
	for (uint32_t i = 0; i < kept; i++)
		total += times[i];
	return total / kept;
}

/* A run changes its packet, so each is timed alone, which adds two readings of the clock. */
static double time_multicast(const struct bpf_program *program, enum family family, uint32_t flows,
			     int verdict)
{
	static uint32_t times[SPREAD_FLOWS];
	const uint32_t runs = MAX(flows, HOT_RUNS);
	const struct datagram first = test_datagram(family);
	const struct frame model = frame_of_datagram(first);
	struct frame frame = model;

	/* The first round over the flows only starts them, and its times are overwritten. */
	for (uint32_t i = 0; i < flows + runs; i++) {
		memcpy(frame.bytes, model.bytes, model.length); /* no more, to spare the cache */
		set_group(&frame, numbered_group(first.destination, i % flows));

		struct run run = frame_run(program, programs.gates[0].ifindex, &frame, 1);

		if (run.verdict != verdict)
			errx(1, "%s returned %d", bpf_program__name(program), run.verdict);
		times[i % runs] = run.nanoseconds;
	}
	return mean_time(times, runs);
}

static void measure(const char *hook, const char *subject, const struct bpf_program *program,
		    enum family family, int verdict)
{
	struct datagram unicast = test_datagram(family);

	unicast.destination = test_address(family, "198.51.100.7", "2001:db8:2::7");

	struct frame frame = frame_of_datagram(unicast);

	printf("%s-hot %s %.1f\n", hook, subject, time_multicast(program, family, 1, verdict));
	printf("%s-spread %s %.1f\n", hook, subject,
	       time_multicast(program, family, strcmp(subject, "empty") != 0 ? SPREAD_FLOWS : 1,
			      verdict));
	printf("%s-unicast %s %u\n", hook, subject,
	       frame_run(program, programs.gates[0].ifindex, &frame, UNICAST_RUNS).nanoseconds);
}

static void install_flows(enum family family, uint32_t flows, int outputs)
{
	const struct datagram first = test_datagram(family);

	for (uint32_t i = 0; i < flows; i++)
		programs_queue_flow(
			(struct test_flow){.source = first.source,
					   .group = numbered_group(first.destination, i),
					   .outputs = outputs});
	flows_flush(programs.flows);
}

static void set_up(enum family family)
{
	isolate();
	command("ip link add input type veth peer output");
	programs_load(DATA_PLANE_FORWARD, 131072);
	programs_set_link(0, family, interface_argument("input"), HOOK_XDP_NATIVE);
	for (uint32_t slot = 1; slot <= MANY_LANS; slot++)
		programs_set_link(slot, family, interface_argument("output"), HOOK_XDP_NATIVE);
	install_flows(family, SPREAD_FLOWS, 1);
}

static void time_forwarder(const char *subject, nsec_t wait, int xdp_verdict, int tc_verdict)
{
	const struct bpf_program *xdp = programs.bpf->progs.pimlatch_xdp,
				 *tc = programs.bpf->progs.pimlatch_tc;

	programs.gates[1].flow_watch_ns = wait;
	for (int spread = 0; spread <= 1; spread++) {
		const char *name = spread ? "spread" : "hot";
		uint32_t flows = spread ? SPREAD_FLOWS : 1;

		printf("xdp-%s %s %.1f\n", name, subject,
		       time_multicast(xdp, FAMILY_IPV4, flows, xdp_verdict));
		printf("tc-%s %s %.1f\n", name, subject,
		       time_multicast(tc, FAMILY_IPV4, flows, tc_verdict));
	}
}

/* What the kernel charges for a map. */
static double map_bytes(const struct bpf_map *map)
{
	char line[128];
	double bytes = 0;

	snprintf(line, sizeof(line), "/proc/self/fdinfo/%d", bpf_map__fd(map));

	FILE *file = fopen(line, "re");

	while (file && fgets(line, sizeof(line), file)) {
		if (!strncmp(line, "memlock:", strlen("memlock:")))
			bytes = strtod(line + strlen("memlock:"), NULL);
	}
	if (!file || fclose(file) || !bytes)
		errx(1, "cannot read the size of the map %s", bpf_map__name(map));
	return bytes;
}

/* The whole `watches` map, and the room for a watch in each flow. */
static void measure_watches(int lans)
{
	const uint32_t flows = SPREAD_FLOWS / lans;

	install_flows(FAMILY_IPV4, flows, lans);
	time_multicast(programs.bpf->progs.pimlatch_tc, FAMILY_IPV4, flows, TC_ACT_SHOT);
	if (programs_counter(KERNEL_WATCH_TABLE_FULL))
		errx(1, "not every flow was watched");
	printf("bytes-%d pimlatch %.1f\n", lans,
	       (map_bytes(programs.bpf->maps.watches) + (double)flows * sizeof(struct watch)) /
		       SPREAD_FLOWS);
}

static void measure_cover(void)
{
	set_up(FAMILY_IPV4);
	for (int repeat = 0; repeat < REPEATS; repeat++) {
		time_forwarder("off", 0, XDP_REDIRECT, TC_ACT_REDIRECT);
		time_forwarder("pimlatch", SEC_NS, XDP_REDIRECT, TC_ACT_REDIRECT);
	}
	/* No DR answers here, so the backup stands so far back in line that it misses nothing. */
	for (uint32_t slot = 1; slot <= MANY_LANS; slot++) {
		programs.gates[slot].closed_until = NEVER;
		programs.gates[slot].flow_watch_ns = SEC_NS;
		programs.gates[slot].place = UINT8_MAX;
	}
	for (int repeat = 0; repeat < REPEATS / 3; repeat++) {
		time_forwarder("backup-off", 0, XDP_DROP, TC_ACT_SHOT);
		time_forwarder("backup", SEC_NS, XDP_DROP, TC_ACT_SHOT);
	}
	measure_watches(1);
	measure_watches(MANY_LANS);
	programs_unload();
}

/* Each packet differs from the last. On a backup, the DR's copy follows it. */
static double time_replay(bool is_backup)
{
	static uint32_t times[HOT_RUNS];
	static uint64_t number;
	const struct bpf_program *tc = programs.bpf->progs.pimlatch_tc;
	struct datagram datagram = test_datagram(FAMILY_IPV4);

	datagram.size = 1316;

	struct frame model = frame_of_datagram(datagram), frame = model;

	for (uint32_t i = 0; i < HOT_RUNS; i++, number++) {
		memcpy(model.bytes + model.length - sizeof(number), &number, sizeof(number));
		times[i] = 0;
		for (int slot = 0; slot <= is_backup; slot++) {
			memcpy(frame.bytes, model.bytes, model.length);
			times[i] +=
				frame_run(tc, programs.gates[slot].ifindex, &frame, 1).nanoseconds;
		}
	}
	return mean_time(times, HOT_RUNS);
}

static void measure_replay(void)
{
	struct gate *gate;

	set_up(FAMILY_IPV4);
	programs_set_link(1, FAMILY_IPV4, interface_argument("output"), HOOK_TC);
	gate = &programs.gates[1];
	gate->flow_watch_ns = SEC_NS;
	gate->place = 1;
	if (replay_pages_install(bpf_map__fd(programs.bpf->maps.replay_pages), 1,
				 replay_pages_in(16 * MEGABYTE), 0))
		errx(1, "cannot make the memory of replay");
	for (int repeat = 0; repeat < REPEATS; repeat++) {
		gate->flags &= ~GATE_REPLAY;
		printf("tc off %.1f\n", time_replay(false));
		gate->flags |= GATE_REPLAY;
		printf("tc dr %.1f\n", time_replay(false));
	}
	gate->closed_until = NEVER;
	for (int repeat = 0; repeat < REPEATS; repeat++)
		printf("tc backup %.1f\n", time_replay(true));
	if (programs_counter(KERNEL_REPLAYED) || programs_counter(KERNEL_REPLAY_OVERFLOW))
		errx(1, "the DR's copies did not cancel the backup's");
	programs_unload();
}

/* Seven packets of a transport stream in RTP, with no loss by either count. */
static void number_payload(uint8_t *payload, uint32_t number)
{
	const uint8_t rtp[] = {0x80, 33, number >> 8, number};

	memcpy(payload, rtp, sizeof(rtp));
	for (size_t i = 0; i < 7; i++) {
		const uint8_t header[] = {0x47, 1, 0, 0x10 | (7 * number + i) % 16};

		memcpy(payload + 12 + 188 * i, header, sizeof(header));
	}
}

static double time_channel(const struct bpf_program *program, uint32_t group, uint32_t *number)
{
	static uint32_t times[HOT_RUNS];
	struct datagram datagram = test_datagram(FAMILY_IPV4);

	datagram.size = 12 + 7 * 188;
	datagram.destination = numbered_group(datagram.destination, group);

	struct frame model = frame_of_datagram(datagram), frame = model;

	for (uint32_t i = 0; i < HOT_RUNS; i++) {
		number_payload(model.bytes + model.length - datagram.size, (*number)++);
		memcpy(frame.bytes, model.bytes, model.length);
		times[i] = frame_run(program, programs.gates[0].ifindex, &frame, 1).nanoseconds;
	}
	return mean_time(times, HOT_RUNS);
}

/* The first flow is plain, and each of the next has a format. */
static void measure_monitors(void)
{
	static const char *const subjects[] = {"off", "rate", "rtp", "mpeg-ts"};
	uint32_t numbers[ARRAY_SIZE(subjects)] = {0};
	const struct datagram first = test_datagram(FAMILY_IPV4);

	set_up(FAMILY_IPV4);
	for (uint32_t i = 1; i < ARRAY_SIZE(subjects); i++) {
		programs_monitor((struct payload_format){.word = MONITOR_RATE + i - 1});
		programs_queue_flow(
			(struct test_flow){.source = first.source,
					   .group = numbered_group(first.destination, i),
					   .outputs = 1});
		flows_flush(programs.flows);
	}
	for (uint32_t turn = 0; turn < REPEATS * ARRAY_SIZE(subjects); turn++) {
		uint32_t i = turn % ARRAY_SIZE(subjects);

		printf("xdp %s %.1f\n", subjects[i],
		       time_channel(programs.bpf->progs.pimlatch_xdp, i, &numbers[i]));
		printf("tc %s %.1f\n", subjects[i],
		       time_channel(programs.bpf->progs.pimlatch_tc, i, &numbers[i]));
	}
	programs_unload();
}

/* Each packet differs from the last, and is RTP. `entry` may be NULL. */
static void time_merge(const char *subject, struct merge_config *entry)
{
	static uint32_t times[MERGE_PATHS][HOT_RUNS];
	static uint32_t number;
	struct datagram datagram = test_datagram(FAMILY_IPV4);

	datagram.size = 1316;

	struct frame model = frame_of_datagram(datagram), frame = model;
	uint8_t *rtp = model.bytes + model.length - datagram.size;

	datapath_delete_flow(programs.flows->datapath, &datagram.source, &datagram.destination);
	flows_flush(programs.flows);
	programs_queue_flow((struct test_flow){datagram.source, datagram.destination, .outputs = 1,
					       .merge = entry, .second_input = 2});
	flows_flush(programs.flows);
	rtp[0] = 0x80, rtp[1] = 96;
	for (uint32_t i = 0; i < HOT_RUNS; i++, number++) {
		memcpy(rtp + 2, &number, sizeof(number));
		for (size_t path = 0; path < (entry ? MERGE_PATHS : 1); path++) {
			memcpy(frame.bytes, model.bytes, model.length);

			struct run run = frame_run(programs.bpf->progs.pimlatch_tc,
						   programs.gates[2 * path].ifindex, &frame, 1);

			if (run.verdict != (path ? TC_ACT_SHOT : TC_ACT_REDIRECT))
				errx(1, "copy %zu of %s got %d", path, subject, run.verdict);
			times[path][i] = run.nanoseconds;
		}
	}
	printf("tc %s%s %.1f\n", subject, entry ? "-first" : "", mean_time(times[0], HOT_RUNS));
	if (entry)
		printf("tc %s-second %.1f\n", subject, mean_time(times[1], HOT_RUNS));
}

static void measure_merge(void)
{
	struct prefix groups = prefix_all_groups(FAMILY_IPV4);
	struct merge_config entries[] = {
		{.groups = {&groups, 1},
		 .by.word = MERGE_BY_RTP,
		 .skew = 10 * MSEC,
		 .rate = 250000},
		{.groups = {&groups, 1}, .skew = 10 * MSEC, .rate = 250000},
	};

	set_up(FAMILY_IPV4);
	command("ip link add second type veth peer unused");
	programs_set_link(2, FAMILY_IPV4, interface_argument("second"), HOOK_TC);
	programs.config.merges = entries;
	programs.config.merge_count = ARRAY_SIZE(entries);
	merge_pools_configure(programs.flows->datapath->merges->pools, &programs.config);
	for (int repeat = 0; repeat < REPEATS; repeat++) {
		time_merge("plain", NULL);
		time_merge("rtp", &entries[0]);
		time_merge("payload", &entries[1]);
	}
	programs_unload();
}

static void measure_programs(enum family family)
{
	struct bare_bpf *bare = bare_bpf__open();

	if (!bare)
		err(1, "cannot open the bare programs");
	set_up(family);
	must(bpf_map__reuse_fd(bare->maps.flows, bpf_map__fd(programs.bpf->maps.flows)),
	     "share the flows");
	must(bare_bpf__load(bare), "load the bare programs");
	for (int repeat = 0; repeat < REPEATS; repeat++) {
		measure("xdp", "empty", bare->progs.empty_xdp, family, XDP_PASS);
		measure("xdp", "lookup", bare->progs.lookup_xdp, family, XDP_REDIRECT);
		measure("xdp", "pimlatch", programs.bpf->progs.pimlatch_xdp, family, XDP_REDIRECT);
		measure("tc", "empty", bare->progs.empty_tc, family, TC_ACT_UNSPEC);
		measure("tc", "lookup", bare->progs.lookup_tc, family, TC_ACT_REDIRECT);
		measure("tc", "pimlatch", programs.bpf->progs.pimlatch_tc, family, TC_ACT_REDIRECT);
	}
	programs_unload();
	bare_bpf__destroy(bare);
}

static struct bare_bpf *load_bare(char **outputs, uint32_t count)
{
	struct bare_bpf *bare = bare_bpf__open();

	if (!bare || count > ARRAY_SIZE(bare->rodata->outputs))
		errx(1, "cannot open the bare programs for %u outputs", count);
	bare->rodata->output_count = count;
	for (uint32_t i = 0; i < count; i++)
		bare->rodata->outputs[i] = interface_argument(outputs[i]);
	must(bare_bpf__load(bare), "load the bare programs");
	for (uint32_t i = 0; i < count; i++)
		must(bpf_map_update_elem(bpf_map__fd(bare->maps.ports), &i,
					 &(int){interface_argument(outputs[i])}, BPF_ANY),
		     "add an output");
	return bare;
}

static void wait_for_sigterm(void)
{
	sigset_t signals;
	int signal;

	sigemptyset(&signals);
	sigaddset(&signals, SIGTERM);
	sigprocmask(SIG_BLOCK, &signals, NULL);
	puts("ready");
	fflush(stdout);
	sigwait(&signals, &signal);
}

static void run_bare(const char *hook, int input, struct bare_bpf *bare)
{
	if (!strcmp(hook, "tc")) {
		LIBBPF_OPTS(bpf_tc_hook, qdisc, .ifindex = input, .attach_point = BPF_TC_INGRESS);
		LIBBPF_OPTS(bpf_tc_opts, filter, .prog_fd = bpf_program__fd(bare->progs.bare_tc));

		bpf_tc_hook_create(&qdisc); /* it may be there already */
		must(bpf_tc_attach(&qdisc, &filter), "attach at TC");
		wait_for_sigterm();
		filter.prog_fd = filter.prog_id = 0;
		must(bpf_tc_detach(&qdisc, &filter), "detach");
	} else {
		int mode = strcmp(hook, "xdp-native") ? XDP_FLAGS_SKB_MODE : XDP_FLAGS_DRV_MODE;

		must(bpf_xdp_attach(input, bpf_program__fd(bare->progs.bare_xdp), mode, NULL),
		     "attach at XDP");
		wait_for_sigterm();
		must(bpf_xdp_detach(input, mode, NULL), "detach");
	}
	bare_bpf__destroy(bare);
}

int main(int argc, char **argv)
{
	if (argc >= 2 && !strcmp(argv[1], "program")) {
		measure_programs(argc > 2 && !strcmp(argv[2], "ipv6") ? FAMILY_IPV6 : FAMILY_IPV4);
	} else if (argc == 2 && !strcmp(argv[1], "cover")) {
		measure_cover();
	} else if (argc == 2 && !strcmp(argv[1], "merge")) {
		measure_merge();
	} else if (argc == 2 && !strcmp(argv[1], "replay")) {
		measure_replay();
	} else if (argc == 2 && !strcmp(argv[1], "monitor")) {
		measure_monitors();
	} else if (argc >= 5 && !strcmp(argv[1], "bare")) {
		run_bare(argv[2], interface_argument(argv[3]), load_bare(argv + 4, argc - 4));
	} else {
		fputs(usage, stderr);
		return 2;
	}
	return 0;
}
