#include "bpf/programs.h"

#include <bpf/bpf.h>
#include <err.h>
#include <sched.h>
#include <spawn.h>
#include <stdio.h>
#include <string.h>
#include <sys/mman.h>
#include <sys/wait.h>
#include <time.h>
#include <unistd.h>

#include "base/memory.h"
#include "datapath/attach/attachment.h"
#include "datapath/flows/cache.h"
#include "datapath/maps.h"
#include "datapath/merge/merges.h"
#include "datapath/monitor/monitors.h"
#include "datapath/monitor/rates.h"

#define GATES_SIZE (TEST_LINKS * sizeof(struct gate))

struct programs programs;

static struct loop loop;
static struct datapath datapath;
static struct attachment attachment;
static struct datapath_link hosts[TEST_LINKS];
static struct interface_config lan = {.is_lan = true};

nsec_t loop_now(void)
{
	return loop.clock.now;
}

/* The tests have no thread for slow work. */
void workqueue_add(struct workqueue *queue, struct work *work, work_fn *run, work_fn *done)
{
	(void)queue;
	run(work);
	done(work);
}

void workqueue_free_work(struct work *work)
{
	free(work);
}

static struct pimlatch_bpf *load(void)
{
	struct pimlatch_bpf *bpf = pimlatch_bpf__open();
	struct bpf_map *map;

	if (!bpf)
		err(1, "cannot open the BPF programs");
	maps_size_by_link(bpf, TEST_LINKS);
	bpf_object__for_each_map(map, bpf->obj)
		bpf_map__set_pin_path(map, NULL);
	bpf_map__set_max_entries(bpf->maps.watches, programs.config.limits.flows);
	flows_configure(bpf, &programs.config);
	if (pimlatch_bpf__load(bpf))
		err(1, "cannot load the BPF programs");
	return bpf;
}

void programs_load(enum data_plane plane, uint32_t flow_limit)
{
	programs.config = (struct config){
		.data_plane = plane, .limits = {.flows = flow_limit, .channels = MONITORS_MAX}};
	programs.router = (struct router){.clock = &loop.clock, .config = &programs.config};
	programs.bpf = load();
	programs.gates = maps_mmap(bpf_map__fd(programs.bpf->maps.gates), GATES_SIZE);
	if (!programs.gates)
		err(1, "cannot map the gates");
	loop.clock.now = NEVER / 2; /* past every packet */
	datapath = (struct datapath){
		.loop = &loop,
		.router = &programs.router,
		.bpf = programs.bpf,
		.gates = programs.gates,
		.slot_count = TEST_LINKS,
		.flow_limit = flow_limit,
	};
	datapath.cache = cache_open(&datapath);
	if (!datapath.cache)
		err(1, "cannot map the flow cache");
	datapath.monitors = monitors_open(&datapath, NULL);
	datapath.rates = rates_open(&datapath);
	programs.flows = datapath.flows = flows_open(&datapath);
	datapath.merges = merges_open(&datapath);
	programs.flows->adopted = true;
}

void programs_unload(void)
{
	flows_close(programs.flows);
	rates_close(datapath.rates);
	monitors_close(datapath.monitors);
	merges_close(datapath.merges);
	cache_close(datapath.cache);
	group_list_free(&programs.config.monitored);
	clock_free(&loop.clock);
	munmap(programs.gates, GATES_SIZE);
	pimlatch_bpf__destroy(programs.bpf);
}

struct mac link_mac(uint32_t slot)
{
	return (struct mac){{0x02, 0, 0, 0x01, slot >> 8, slot}};
}

void programs_set_link(uint32_t slot, enum family family, uint32_t ifindex, enum hook hook)
{
	int map = bpf_map__fd(programs.bpf->maps.interfaces);
	struct interface_links links = {{NO_LINK, NO_LINK}};
	struct gate *gate = &programs.gates[slot];

	hosts[slot] = (struct datapath_link){
		.interface = {.ifindex = ifindex, .kind = "veth"},
		.attachment = &attachment,
		.datapath = &datapath,
		.slot = slot,
	};
	programs.links[slot] = (struct link){
		.router = &programs.router, .host = &hosts[slot], .family = family, .config = &lan};
	*gate = (struct gate){
		.lease_until = NEVER,
		.ifindex = ifindex,
		.mtu = 1500,
		.flags = GATE_LAN,
		.family = family,
	};
	memcpy(gate->mac, link_mac(slot).bytes, sizeof(gate->mac));
	memcpy(hosts[slot].interface.mac, gate->mac, sizeof(gate->mac));
	flows_set_hook(programs.flows, &programs.links[slot], hook, false);
	bpf_map_lookup_elem(map, &ifindex, &links);
	links.slots[family] = slot;
	if (bpf_map_update_elem(map, &ifindex, &links, BPF_ANY))
		err(1, "cannot add an interface");
}

bool programs_queue_flow(struct test_flow flow)
{
	struct flow_output outputs[TEST_LINKS];
	struct flow_spec spec = {
		.source = flow.source,
		.group = flow.group,
		.rp = flow.rp,
		.input.link = flow.input < 0 ? NULL : &programs.links[flow.input],
		.registers = flow.registers,
		.outputs = outputs,
		.output_count = flow.outputs,
	};

	if (flow.merge)
		spec.merge = (struct flow_merge){
			.entry = flow.merge,
			.paths = {spec.input,
				  {.link = flow.second_input < 0
						   ? NULL
						   : &programs.links[flow.second_input]}}};
	for (int i = 0; i < flow.outputs; i++)
		outputs[i] =
			(struct flow_output){&programs.links[i + 1], flow.standby   ? OUTPUT_STANDBY
								     : flow.ungated ? OUTPUT_ALWAYS
										    : OUTPUT_GATED};
	return datapath_set_flow(programs.flows->datapath, &spec);
}

uint64_t programs_counter(enum kernel_counter counter)
{
	return maps_count(programs.bpf, counter);
}

uint64_t monotonic_time(void)
{
	struct timespec time;

	clock_gettime(CLOCK_MONOTONIC, &time);
	return time.tv_sec * SEC_NS + time.tv_nsec;
}

void isolate(void)
{
	cpu_set_t cpus;

	CPU_ZERO(&cpus);
	CPU_SET(sched_getcpu(), &cpus);
	if (unshare(CLONE_NEWNET) || sched_setaffinity(0, sizeof(cpus), &cpus))
		err(1, "cannot make a network namespace, which takes root");
}

void command(const char *format, ...)
{
	char line[256], *words[32], *rest;
	size_t count = 0;
	va_list arguments;
	int status;
	pid_t pid;

	va_start(arguments, format);
	vsnprintf(line, sizeof(line), format, arguments);
	va_end(arguments);
	for (char *word = strtok_r(line, " ", &rest); word && count < ARRAY_SIZE(words) - 1;
	     word = strtok_r(NULL, " ", &rest))
		words[count++] = word;
	words[count] = NULL;
	if (!count || posix_spawnp(&pid, words[0], NULL, NULL, words, environ) ||
	    waitpid(pid, &status, 0) < 0 || status)
		errx(1, "failed: %s", format);
}

void programs_monitor(struct payload_format format)
{
	static struct monitor_config entry = {.stall_after = 60 * SEC_NS};
	struct group_list *all = &programs.config.monitored;

	entry.as = format;
	programs.config.monitors = &entry;
	if (all->count)
		return;
	all->rules = xcalloc(FAMILY_COUNT, sizeof(*all->rules));
	for (enum family family = 0; family < FAMILY_COUNT; family++)
		all->rules[all->count++].groups = prefix_all_groups(family);
	group_list_sort(all);
}
