/* A virtual kernel's flow table, and its forwarding. */
#include <uthash.h>

#include "balance.h"
#include "support/vnet_internal.h"

struct vnet_flow {
	struct flow_name name;
	struct vnet_flow_view view;
	UT_hash_handle hh;
};

static struct vnet_flow *find_flow(const struct vnet_router *router, const struct addr *source,
				   const struct addr *group)
{
	struct flow_name name = {*source, *group};
	struct vnet_flow *flow;

	HASH_FIND(hh, router->flows, &name, sizeof(name), flow);
	return flow;
}

struct vnet_flow_view *vnet_flow(const struct vnet_router *router, const struct addr *source,
				 const struct addr *group)
{
	struct vnet_flow *flow = find_flow(router, source ?: &ADDR_NONE, group);

	return flow ? &flow->view : NULL;
}

static const struct vnet_output *find_output(const struct vnet_flow_view *flow,
					     const struct vnet_port *port)
{
	for (size_t i = 0; flow && i < flow->output_count; i++)
		if (flow->outputs[i].port == port)
			return &flow->outputs[i];
	return NULL;
}

const struct vnet_output *vnet_flow_output(const struct vnet_port *port, const struct addr *source,
					   const struct addr *group)
{
	return find_output(vnet_flow(port->router, source, group), port);
}

size_t vnet_flow_count(const struct vnet_router *router)
{
	return HASH_COUNT(router->flows);
}

bool host_flow_set(struct router *router, const struct flow_spec *spec)
{
	struct vnet_router *owner = vnet_router_of(router);
	struct vnet_flow *flow = find_flow(owner, &spec->source, &spec->group);

	if (owner->dying || owner->config->observe)
		return true;
	if (!flow) {
		if (vnet_flow_count(owner) >= (owner->flow_limit ?: owner->config->limits.flows))
			return false;
		flow = xcalloc(1, sizeof(*flow));
		flow->name = (struct flow_name){spec->source, spec->group};
		HASH_ADD(hh, owner->flows, name, sizeof(flow->name), flow);
	}

	struct vnet_flow_view *view = &flow->view;

	owner->net->flow_writes++;
	view->input = spec->input.link ? vnet_slot_of(spec->input.link)->port : NULL;
	view->rp = spec->rp;
	view->registers = spec->registers;
	view->output_count = spec->output_count;
	view->outputs =
		xreallocarray(view->outputs, spec->output_count + 1, sizeof(*view->outputs));
	for (size_t i = 0; i < spec->output_count; i++)
		view->outputs[i] = (struct vnet_output){vnet_slot_of(spec->outputs[i].link)->port,
							spec->outputs[i].gated};
	return true;
}

static void free_flow(struct vnet_flow *flow)
{
	free(flow->view.outputs);
	free(flow);
}

void host_flow_delete(struct router *router, const struct addr *source, const struct addr *group)
{
	struct vnet_router *owner = vnet_router_of(router);
	struct vnet_flow *flow = find_flow(owner, source, group);

	if (flow && !owner->dying) {
		owner->net->flow_writes++;
		HASH_DEL(owner->flows, flow);
		free_flow(flow);
	}
}

bool host_flow_stats(struct router *router, const struct addr *source, const struct addr *group,
		     struct flow_stats *stats)
{
	const struct vnet_flow_view *flow = vnet_flow(vnet_router_of(router), source, group);

	if (flow)
		*stats = flow->stats;
	return flow != NULL;
}

void vnet_flows_clear(struct vnet_router *router)
{
	struct vnet_flow *flow = router->flows;

	HASH_CLEAR(hh, router->flows);
	for (struct vnet_flow *next; flow; flow = next) {
		next = flow->hh.next;
		free_flow(flow);
	}
}

static void adopt(struct vnet_router *router, const struct vnet_flow *flow)
{
	const struct vnet_flow_view *view = &flow->view;
	enum family family = addr_family(&flow->name.group);
	struct flow_output *outputs = xcalloc(view->output_count + 1, sizeof(*outputs));
	struct flow_spec spec = {
		.source = flow->name.source,
		.group = flow->name.group,
		.rp = view->rp,
		.input.link = view->input ? vnet_link(view->input, family) : NULL,
		.registers = view->registers,
		.outputs = outputs,
	};

	for (size_t i = 0; i < view->output_count; i++) {
		struct link *link = vnet_link(view->outputs[i].port, family);

		if (link)
			outputs[spec.output_count++] =
				(struct flow_output){link, view->outputs[i].gated};
	}
	tree_adopt_flow(router->router, &spec);
	free(outputs);
}

void vnet_flows_adopt(struct vnet_router *router)
{
	size_t left = vnet_flow_count(router);

	for (struct vnet_flow *flow = router->flows, *next; flow && left--; flow = next) {
		next = flow->hh.next;
		adopt(router, flow);
	}
}

static nsec_t closed_until(const struct gate *gate, const struct vnet_flow_view *flow,
			   const struct packet *packet)
{
	if (!(gate->flags & GATE_LAN))
		gate = vnet_gate(flow->input, packet_family(packet));
	if (!gate || !gate->candidates)
		return gate ? gate->closed_until : NEVER;
	return gate->candidate_closed_until[balance_index(
		&gate->masks, gate->candidates, &packet->source, &packet->destination, &flow->rp)];
}

static bool gate_admits(const struct gate *gate, const struct vnet_flow_view *flow,
			const struct packet *packet, nsec_t now)
{
	return gate_open(gate, closed_until(gate, flow, packet), now);
}

static void replicate(struct vnet_flow_view *flow, const struct packet *packet, size_t length,
		      nsec_t now)
{
	enum family family = packet_family(packet);
	struct packet copy = *packet;

	if (copy.ttl-- <= 1) {
		flow->stats.ttl_expired++;
		return;
	}
	for (size_t i = 0; i < flow->output_count; i++) {
		struct vnet_port *port = flow->outputs[i].port;
		const struct gate *gate = vnet_gate(port, family);

		if (!gate || port == flow->input ||
		    !(flow->outputs[i].gated ? gate_admits(gate, flow, packet, now)
					     : gate_open(gate, 0, now)))
			continue;
		if (length > port->status[family].mtu) {
			flow->stats.too_big++;
			continue;
		}
		port->forwarded += port->status[family].up;
		vnet_send(port, &copy);
	}
}

void vnet_forward(struct vnet_slot *slot, const struct packet *packet, const uint8_t *bytes,
		  size_t length)
{
	struct vnet_router *router = slot->port->router;
	struct vnet_flow *exact = find_flow(router, &packet->source, &packet->destination);
	struct vnet_flow_view *flow =
		exact ? &exact->view : vnet_flow(router, NULL, &packet->destination);
	nsec_t now = vnet_now(router->net);
	struct vnet_event event = {
		.type = VNET_EVENT_DATA,
		.slot = slot,
		.data = DATA_NEW_SOURCE,
		.source = packet->source,
		.group = packet->destination,
	};

	if (flow && flow->input != slot->port) {
		const struct vnet_output *output = find_output(flow, slot->port);

		flow->stats.wrong_input++;
		if (output && (!output->gated || now >= closed_until(&slot->gate, flow, packet)))
			gate_saw_other_forwarder(&slot->gate, now,
						 (uint32_t)random_next(&router->net->random));
		event.data = DATA_WRONG_INPUT;
		vnet_raise(router, &event);
	} else if (flow) {
		flow->stats.packets++;
		flow->stats.last_packet = now;
		replicate(flow, packet, length, now);
		if (flow->registers && gate_admits(&slot->gate, flow, packet, now)) {
			struct vnet_event whole = event;

			whole.data = DATA_REGISTER;
			whole.bytes = bytes;
			whole.length = length;
			vnet_raise(router, &whole);
		}
	}
	event.data = DATA_NEW_SOURCE;
	if (!exact)
		vnet_raise(router, &event);
}
