/* Which of a merged flow's two paths a packet has come by, and which port it belongs to. */
#pragma once

#include "forward/merge_memory.h"

#define NO_PORT (-1)
#define PORT_LIFETIME (60 * SEC_NS)
/* A flow's `last_packet` may be a jiffy old. */
#define JIFFY_MAX (10 * MSEC)

SHARED struct merge_path *path_of(struct merge *merge, __u32 path)
{
	return &merge->paths[opaque(path) % MERGE_PATHS];
}

SHARED bool comes_by(const struct merge *merge, __u32 path, const struct tc_job *job, __u32 ifindex)
{
	const struct gate *gate = gate_of(merge->settings.inputs[path]);

	return gate && gate->ifindex == ifindex && !head_is_from(&job->original.head, gate);
}

/* Negative if it is neither's. */
SHARED int find_path(const struct merge *merge, const struct tc_job *job, __u32 ifindex, __u32 role)
{
	if (role == MERGE_ROLE_FLOW && comes_by(merge, 0, job, ifindex))
		return 0;
	if ((role == MERGE_ROLE_TWIN || !merge->settings.has_twin) &&
	    comes_by(merge, 1, job, ifindex))
		return 1;
	return -1;
}

/* The ledger is new. Only the path that has fed the flow so far is sure to bring nothing twice. */
SUBPROGRAM int start_ledger(struct merge *merge)
{
	const struct merge_job *work = only_value(&merge_jobs);

	if (!merge || !work)
		return 0;

	const struct flow_key *key = &work->flow;
	struct flow_entry *flow = lookup_flow(key);
	const struct flow_entry *shared = lookup_flow(&(struct flow_key){.group = key->group});

	update_statistics(key, flow);

	nsec_t last = later(flow ? flow->last_packet : 0, shared ? shared->last_packet : 0);

	path_of(merge, merge->leader ^ 1)->muted_until = last + JIFFY_MAX + merge->settings.skew;
	merge->seed = merge->settings.seed;
	return 0;
}

SHARED void note_arrival(struct merge *merge, __u32 number, nsec_t now)
{
	struct merge_path *path = path_of(merge, number);
	__u32 input = merge->settings.inputs[opaque(number) % MERGE_PATHS] + 1;

	/* The credits of the link that it replaces cancel none of its copies. */
	if (path->input != input) {
		path->muted_until =
			later(path->muted_until, path->last_packet + merge->settings.skew);
		path->input = input;
	}
	path->last_packet = now;
}

/* What cannot be merged is taken from one path: the first of two flows, or the one that leads. */
SHARED bool admits_unfit(struct merge *merge, __u32 path, nsec_t now)
{
	path_of(merge, path)->unfit++;
	count(KERNEL_MERGE_UNFIT);
	if (merge->settings.has_twin)
		return !path;
	if (now > path_of(merge, merge->leader)->last_packet + merge->settings.skew)
		merge->leader = path;
	return merge->leader == path;
}

SHARED __u32 port_name(const struct merge_settings *settings, __be16 port, bool is_twin)
{
	__u64 first = port;

	for (int i = 0; is_twin && i < MERGE_PORTS; i++)
		first = pick(is_zero(settings->ports[i].second ^ port), settings->ports[i].first,
			     first);
	return PORT_IN_USE | first;
}

/* Takes a free place, or one that has long been idle. Two CPUs come to the same. */
SUBPROGRAM int claim_merge_port(struct merge *merge, __u32 name, nsec_t now)
{
	for (int i = 0; merge && i < MERGE_PORTS; i++) {
		struct merge_port *port = &merge->ports[i];
		__u32 old = *(volatile __u32 *)&port->name;
		nsec_t used = later(port->paths[0].last_packet, port->paths[1].last_packet);

		if (old != name && (!old || (used && now > used + PORT_LIFETIME)))
			__sync_val_compare_and_swap(&port->name, old, name);
		if (*(volatile __u32 *)&port->name == name)
			return i;
	}
	return NO_PORT;
}

/* The place of the state for the packet's port, or NO_PORT. Without numbers one serves them all. */
SUBPROGRAM int find_merge_port(struct merge *merge, const struct data_packet *packet, __u32 path)
{
	if (!merge || !packet)
		return NO_PORT;

	const struct merge_settings *settings = &merge->settings;

	if (!settings->has_twin && settings->by == MERGE_BY_PAYLOAD)
		return 0;
	if (settings->has_twin && packet->transport != TRANSPORT_UDP)
		return NO_PORT;

	__u32 name =
		port_name(settings, destination_port(packet), path && settings->ports[0].second);

	for (int i = 0; i < MERGE_PORTS; i++)
		if (merge->ports[i].name == name)
			return i;

	int place = claim_merge_port(merge, name, packet->now);

	return place == NO_PORT && !settings->has_twin ? 0 : place;
}
