/* What several parts of the data path do with a map. */
#pragma once

#include <stddef.h>
#include <stdint.h>

struct pimlatch_bpf;

/* Before the load: sizes the maps that have a key for each link. */
void maps_size_by_link(struct pimlatch_bpf *bpf, uint32_t slot_count);
/* Any map that is BPF_F_MMAPABLE. NULL, with errno set, on failure. */
void *maps_mmap(int fd, size_t size);
/* Of an enum kernel_counter, over all CPUs. */
uint64_t maps_count(const struct pimlatch_bpf *bpf, uint32_t counter);
