#include "datapath/maps.h"

#include <sys/mman.h>

#include "base/memory.h"
#include "datapath/internal.h"

void maps_size_by_link(struct pimlatch_bpf *bpf, uint32_t slot_count)
{
	struct bpf_map *by_link[] = {
		bpf->maps.interfaces,	bpf->maps.gates,	bpf->maps.neighbors,
		bpf->maps.policies,	bpf->maps.alarms,	bpf->maps.rate_states,
		bpf->maps.replay_pages, bpf->maps.replay_locks, bpf->maps.replay_alarms,
		bpf->maps.link_hooks,
	};

	for (size_t i = 0; i < ARRAY_SIZE(by_link); i++)
		bpf_map__set_max_entries(by_link[i], slot_count);
}

void *maps_mmap(int fd, size_t size)
{
	void *memory = mmap(NULL, size, PROT_READ | PROT_WRITE, MAP_SHARED, fd, 0);

	return memory == MAP_FAILED ? NULL : memory;
}

uint64_t maps_count(const struct pimlatch_bpf *bpf, uint32_t counter)
{
	int cpus = libbpf_num_possible_cpus();
	uint64_t *values = xcalloc(cpus, sizeof(*values)), total = 0;

	bpf_map_lookup_elem(bpf_map__fd(bpf->maps.counters), &counter, values);
	for (int cpu = 0; cpu < cpus; cpu++)
		total += values[cpu];
	free(values);
	return total;
}
