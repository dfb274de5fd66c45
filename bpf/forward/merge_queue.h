/* A port's two queues of held records: which of them leaves next, and when. */
#pragma once

#include "forward/merge_twin.h"

/* A claim that is older was copied from an earlier agent's map. */
#define DRAIN_CLAIM_MAX SEC_NS

/* One CPU at a time takes a port's records out. The others leave it a note. */
SHARED bool claim_drain(struct merge_port *port, nsec_t now)
{
	nsec_t since = *(volatile nsec_t *)&port->draining_since;

	if (now >= since + DRAIN_CLAIM_MAX &&
	    __sync_val_compare_and_swap(&port->draining_since, since, now) == since) {
		port->has_news = false;
		return true;
	}
	port->has_news = true;
	return false;
}

/* `next` follows the head, which is the last if that is 0. False if one is just being added. */
SHARED bool pop_record(const struct merge *merge, struct port_path *path, __u64 next, bool all)
{
	struct merge_pool *pool = pool_at(merge->settings.pool);
	bool is_done = true;

	if (!pool)
		return false;
	bpf_spin_lock(&pool->lock);
	if (all || path->queue_head == path->queue_tail)
		path->queue_head = path->queue_tail = 0;
	else if (next)
		path->queue_head = next;
	else
		is_done = false;
	bpf_spin_unlock(&pool->lock);
	return is_done;
}

SHARED void plan_head(struct queue_head *head, struct merge *merge, struct merge_port *port)
{
	const struct merge_settings *settings = &merge->settings;
	const struct held_facts *facts = &head->facts;
	bool is_alone = settings->inputs[opaque(facts->path ^ 1) % MERGE_PATHS] == NO_LINK;

	if (settings->keeps_order && !is_confirmed(port, facts))
		head->delay = hold_delay(port, facts, is_alone ? 0 : settings->skew);
	head->due = facts->arrival + head->delay;
}

/* Fills in the job's head of that path. Returns false if its record is still being written. */
SUBPROGRAM int examine_head(struct merge *merge, __u32 path)
{
	struct merge_job *work = only_value(&merge_jobs);

	if (!merge || !work)
		return false;

	struct merge_port *port = port_of(merge, work);
	struct queue_head *head = &work->heads[opaque(path) % MERGE_PATHS];
	__u64 position = port_path(port, path)->queue_head;
	const struct merge_pool *pool;

	*head = (struct queue_head){.due = NEVER};
	if (!position)
		return true;

	struct held_record *record = held_at(position, &pool);

	if (!record) {
		count(KERNEL_MERGE_EXPIRED);
		return pop_record(merge, port_path(port, path), 0, true);
	}
	if (!is_sealed(record, position, pool))
		return false;
	head->facts = record->facts;
	head->is_crowded_out = is_less(ring_size(pool) / 4 * 3, pool->tail - position);
	plan_head(head, merge, port);
	return true;
}

/* How much later the other path brought the same packet, plus one; or 0. */
SUBPROGRAM int recall_lag(const struct merge *merge, const struct held_facts *facts)
{
	__u32 number = merge ? merge->settings.pool : NO_POOL;
	const struct merge_pool *pool = pool_at(number);
	struct merge_bucket *bucket =
		pool && facts ? pool_bucket(number, pool, facts->fingerprint) : NULL;
	struct ledger_entry *entry =
		bucket ? ledger_find(&bucket->ledger, facts->fingerprint) : NULL;

	return entry && entry->time == facts->arrival ? note_of(entry)->lag : 0;
}

SHARED bool second_is_next(const struct merge *merge, const struct merge_port *port,
			   const struct queue_head *heads)
{
	if (heads[0].due == NEVER || heads[1].due == NEVER)
		return heads[0].due == NEVER;

	__u32 lag_a = recall_lag(merge, &heads[0].facts),
	      lag_b = recall_lag(merge, &heads[1].facts);

	return !goes_before(port, &heads[0].facts, &heads[1].facts, lag_a, lag_b,
			    merge->settings.field.width);
}

/*
 * Returns the path whose head is to leave now, or -1, and sets when the next is due. A record that
 * is due takes those along that go before it.
 */
SUBPROGRAM int choose_head(struct merge *merge, nsec_t now)
{
	struct merge_job *work = only_value(&merge_jobs);

	if (!merge || !work)
		return -1;

	struct merge_port *port = port_of(merge, work);
	const struct queue_head *heads = work->heads;

	port->due = now;
	if (!examine_head(merge, 0) || !examine_head(merge, 1))
		return -1;

	nsec_t due = pick_earlier(heads[0].due, heads[1].due);

	if (due == NEVER)
		return -1;
	if (heads[0].is_crowded_out | heads[1].is_crowded_out) {
		if (due > now && work->sends)
			count(KERNEL_MERGE_OVERFLOW);
		due = 0;
	} else if (merge->settings.keeps_order && port->run_cpu != bpf_get_smp_processor_id()) {
		due = later(due, port->run_ended + CPU_CHANGE_WAIT); /* as in way_clear_at() */
	}
	port->due = due;
	verifier_checkpoint();
	return due > now || !work->sends ? -1 : second_is_next(merge, port, heads);
}
