/* The maps behind merging: the flows' state, the pools, and the alarm that wakes the agent. */
#pragma once

#include "forward/tc_replay.h"
#include "merge.h"

PINNED_HASH(merges, struct flow_key, struct merge_entry);
/* From a twin to the flow that it is delivered as. */
PINNED_HASH(merge_twins, struct flow_key, struct flow_key);
PINNED_ARRAY(merge_pools, struct merge_pool, MERGE_POOLS);
INNER_ARRAYS(merge_pages, union merge_page, MERGE_POOLS);
RING_BUFFER(merge_calls, 64 * 1024);

/* The record that is first in one path's queue. */
struct queue_head {
	struct held_facts facts;
	nsec_t due;   /* NEVER if the queue is empty */
	nsec_t delay; /* that it has if it leaves unconfirmed; else 0 */
	__u32 lag;    /* of its ledger note */
	__u32 is_crowded_out;
};

/* One packet's business with a merged flow. */
struct merge_job {
	struct flow_key flow;
	struct merge_copy copy;
	struct piece piece;
	__u64 position, previous; /* of its record, and of the one before it or 0 */
	__u32 port;		  /* its place in the flow's */
	__u8 path;
	__u8 segments;	  /* of a GSO packet; else 0 */
	__u8 is_queued;	  /* its first copies go through the ring */
	__u8 serves_twin; /* the twin has outputs of its own, which it has yet to be sent to */

	/* While the skb carries records. */
	__u8 is_draining;
	__u8 is_spoilt; /* it no longer holds the packet */
	__u32 sends;	/* that it may still make */
	struct tc_job arrived;
	struct queue_head heads[MERGE_PATHS];
	struct packet_copy saved;
};

ARRAY_MAP(merge_jobs, BPF_MAP_TYPE_PERCPU_ARRAY, struct merge_job, 1);

SHARED struct merge *find_merge(const struct flow_key *flow)
{
	struct merge_entry *entry = bpf_map_lookup_elem(&merges, flow);

	return entry ? &entry->merge : NULL;
}

SHARED struct merge_port *port_of(struct merge *merge, const struct merge_job *work)
{
	return &merge->ports[opaque(work->port) % MERGE_PORTS];
}

SHARED bool port_holds_any(const struct merge_port *port)
{
	return port->paths[0].queue_head | port->paths[1].queue_head;
}

SHARED struct merge_pool *pool_at(__u32 number)
{
	return bpf_map_lookup_elem(&merge_pools, &number);
}

SHARED union merge_page *pool_page(__u32 number, __u32 index)
{
	void *pages = bpf_map_lookup_elem(&merge_pages, &number);

	return pages ? bpf_map_lookup_elem(pages, &index) : NULL;
}

SHARED struct merge_bucket *pool_bucket(__u32 number, const struct merge_pool *pool,
					__u64 fingerprint)
{
	__u32 index = ledger_spread(fingerprint, pool->ledger_pages * MERGE_BUCKETS_PER_PAGE);
	union merge_page *page = pool_page(number, index / MERGE_BUCKETS_PER_PAGE);

	return page ? &page->buckets[opaque(index) % MERGE_BUCKETS_PER_PAGE] : NULL;
}

SHARED __u64 ring_size(const struct merge_pool *pool)
{
	return (__u64)pool->ring_pages * MERGE_PAGE_SIZE;
}

/* NULL once the ring has come round to it, or its pool is gone. Sets `pool`. */
SHARED struct held_record *held_at(__u64 position, const struct merge_pool **pool)
{
	*pool = pool_at(position_pool(position));
	if (!*pool || (*pool)->tail - position > ring_size(*pool))
		return NULL;

	union merge_page *page =
		pool_page(position_pool(position),
			  (*pool)->ledger_pages + position / MERGE_PAGE_SIZE % (*pool)->ring_pages);

	return page ? (void *)&page->bytes[opaque(position) & (MERGE_PAGE_SIZE - 8)] : NULL;
}

/* The atomic read keeps the reads of the record behind it. */
SHARED bool is_sealed(struct held_record *record, __u64 position, const struct merge_pool *pool)
{
	__u64 seal = position ^ pool->seed;

	return __sync_val_compare_and_swap(&record->seal, seal, seal) == seal;
}

/* Sets `due` to when the first of the flow's held records is, or to NEVER. Returns its port. */
SUBPROGRAM int find_due_port(const struct merge *merge, nsec_t *due)
{
	nsec_t first = NEVER;
	__u64 found = 0;

	if (!merge || !due)
		return 0;
	for (__u64 i = 0; i < MERGE_PORTS; i++) {
		const struct merge_port *port = &merge->ports[i];
		nsec_t time = pick(is_zero(port->paths[0].queue_head | port->paths[1].queue_head),
				   NEVER, port->due * is_zero(port->has_news));

		found = pick(is_less(time, first), i, found);
		first = pick_earlier(time, first);
	}
	*due = first;
	return found;
}

/* A timer cannot send. It calls the agent's thread, unless packets have done the work meanwhile. */
static int merge_alarm_fired(void *map, struct flow_key *flow, struct merge_entry *entry)
{
	struct merge_call call = {*flow, bpf_get_smp_processor_id()};
	nsec_t now = bpf_ktime_get_ns(), due = NEVER;

	__sync_lock_test_and_set(&entry->alarm_due, 0);
	find_due_port(&entry->merge, &due);
	if (due <= now) {
		bpf_ringbuf_output(&merge_calls, &call, sizeof(call), BPF_RB_FORCE_WAKEUP);
	} else if (due != NEVER && !entry->alarm_due) {
		entry->alarm_due = due + THREAD_PATIENCE;
		bpf_timer_start(&entry->timer, due + THREAD_PATIENCE - now, 0);
	}
	return 0;
}

/* Makes the job's alarm fire at `due`, or sooner. An upgrade leaves the old callback there. */
SUBPROGRAM int merge_alarm_set(nsec_t due, nsec_t now)
{
	const struct merge_job *work = only_value(&merge_jobs);
	struct merge_entry *entry = work ? bpf_map_lookup_elem(&merges, &work->flow) : NULL;

	if (!entry || (entry->alarm_due > now && entry->alarm_due <= due))
		return 0;
	entry->alarm_due = due;
	bpf_timer_init(&entry->timer, &merges, CLOCK_MONOTONIC);
	bpf_timer_set_callback(&entry->timer, merge_alarm_fired);
	if (bpf_timer_start(&entry->timer, later(due, now) - now, 0))
		entry->alarm_due = 0;
	return 0;
}

/* The agent fills this in, and runs command_merge(). */
struct merge_command merge_command;

SEC("syscall")
int command_merge(void *unused)
{
	struct merge *merge = find_merge(&merge_command.flow);

	if (merge)
		merge->settings = merge_command.settings;
	return 0;
}
