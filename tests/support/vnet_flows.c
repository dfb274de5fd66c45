/* A virtual kernel's flows, and what forward.h needs of it, as bpf/forward/ gives that in Linux. */
#include <uthash.h>

#include "support/vnet_internal.h"
#include "watch_command.h"

struct vnet_flow {
	struct flow_key name;
	struct vnet_flow_view view;
	struct flow_entry entry;
	struct output_list *lists; /* its own, with the keys from 1 on */
	UT_hash_handle hh;
};

struct vnet_watch {
	struct watch_key key;
	struct watch watch;
	UT_hash_handle hh;
};

/* Only those in use, since a simulation makes millions of routers. */
struct vnet_throttle {
	uint32_t index;
	struct event_throttle throttle;
	UT_hash_handle hh;
};

/* The router whose kernel is forwarding a packet, and the flow that it has found. */
static struct vnet_router *forwarder;
static struct vnet_flow *found_flow;

static struct vnet_flow *flow_named(const struct vnet_router *router, const struct addr *source,
				    const struct addr *group)
{
	struct flow_key name = {*source, *group};
	struct vnet_flow *flow;

	HASH_FIND(hh, router->flows, &name, sizeof(name), flow);
	return flow;
}

struct vnet_flow_view *vnet_flow(const struct vnet_router *router, const struct addr *source,
				 const struct addr *group)
{
	struct vnet_flow *flow = flow_named(router, source ?: &ADDR_NONE, group);

	return flow ? &flow->view : NULL;
}

const struct vnet_output *vnet_flow_output(const struct vnet_port *port, const struct addr *source,
					   const struct addr *group)
{
	const struct vnet_flow_view *flow = vnet_flow(port->router, source, group);

	for (size_t i = 0; flow && i < flow->output_count; i++)
		if (flow->outputs[i].port == port)
			return &flow->outputs[i];
	return NULL;
}

size_t vnet_flow_count(const struct vnet_router *router)
{
	return HASH_COUNT(router->flows);
}

static void add_output(struct vnet_flow *flow, size_t position, const struct flow_output *output)
{
	struct flow_route *route = &flow->entry.route;
	uint32_t slot = vnet_slot_of(output->link)->number;

	if (!position--) {
		route->first_output = slot;
		route->first_gated = output->mode;
		return;
	}

	size_t number = position / OUTPUT_LIST_SIZE;
	struct output_list *list = &flow->lists[number];

	*(number ? &flow->lists[number - 1].next : &route->more_outputs) = number + 1;
	list_output(list, list->count++, slot, output->mode);
}

static void write_entry(struct vnet_flow *flow, const struct flow_spec *spec)
{
	free(flow->lists);
	flow->lists = xcalloc(spec->output_count / OUTPUT_LIST_SIZE + 1, sizeof(*flow->lists));
	flow->entry.rp = spec->rp;
	flow->entry.route = (struct flow_route){.input = NO_LINK, .first_output = NO_LINK};
	if (spec->input.link) {
		flow->entry.route.input = vnet_slot_of(spec->input.link)->number;
		flow->entry.route.registers = spec->registers;
	}
	for (size_t i = 0, position = 0; i < spec->output_count; i++)
		if (spec->outputs[i].link != spec->input.link)
			add_output(flow, position++, &spec->outputs[i]);
}

bool host_flow_set(struct router *router, const struct flow_spec *spec)
{
	struct vnet_router *owner = vnet_router_of(router);
	struct vnet_flow *flow = flow_named(owner, &spec->source, &spec->group);

	if (owner->dying || owner->config->observe)
		return true;
	if (!flow) {
		if (vnet_flow_count(owner) >= (owner->flow_limit ?: owner->config->limits.flows))
			return false;
		flow = xcalloc(1, sizeof(*flow));
		flow->name = (struct flow_key){spec->source, spec->group};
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
							spec->outputs[i].mode};
	write_entry(flow, spec);
	return true;
}

static void free_flow(struct vnet_flow *flow)
{
	free(flow->lists);
	free(flow->view.outputs);
	free(flow);
}

void host_flow_delete(struct router *router, const struct addr *source, const struct addr *group)
{
	struct vnet_router *owner = vnet_router_of(router);
	struct vnet_flow *flow = flow_named(owner, source, group);

	if (flow && !owner->dying) {
		owner->net->flow_writes++;
		HASH_DEL(owner->flows, flow);
		free_flow(flow);
	}
}

bool host_flow_stats(struct router *router, const struct addr *source, const struct addr *group,
		     struct flow_stats *stats)
{
	const struct vnet_flow *flow = flow_named(vnet_router_of(router), source, group);

	if (flow)
		*stats = (struct flow_stats){
			.packets = flow->entry.packets,
			.last_packet = flow->entry.last_packet,
			.ttl_expired = flow->entry.ttl_expired,
			.too_big = flow->entry.too_big,
			.wrong_input = flow->entry.wrong_input,
			.covered = flow->entry.covered,
			.dr_lag = flow->entry.dr_lag,
		};
	return flow != NULL;
}

void vnet_flows_clear(struct vnet_router *router)
{
	struct vnet_flow *flow = router->flows;
	struct vnet_throttle *throttle = router->kernel->throttles;

	HASH_CLEAR(hh, router->flows);
	HASH_CLEAR(hh, router->kernel->throttles);
	for (struct vnet_throttle *next; throttle; throttle = next) {
		next = throttle->hh.next;
		free(throttle);
	}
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
				(struct flow_output){link, view->outputs[i].mode};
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

void vnet_watches_forget(const struct vnet_slot *slot)
{
	struct vnet_kernel *kernel = slot->port->router->kernel;
	struct vnet_watch *watch = kernel->watches;

	for (struct vnet_flow *flow = slot->port->router->flows; flow; flow = flow->hh.next)
		if (flow->entry.watch.owner == slot->number + 1)
			flow->entry.watch.owner = 0;
	HASH_CLEAR(hh, kernel->watches);
	for (struct vnet_watch *next; watch; watch = next) {
		next = watch->hh.next;
		if (watch->key.slot == slot->number)
			free(watch);
		else
			HASH_ADD(hh, kernel->watches, key, sizeof(watch->key), watch);
	}
}

SHARED void delete_watch(const struct watch_key *key)
{
	struct vnet_watch *found;

	HASH_FIND(hh, forwarder->kernel->watches, key, sizeof(*key), found);
	if (found)
		HASH_DEL(forwarder->kernel->watches, found);
	free(found);
}

/* An idle watch ends when it is next looked for. */
SHARED struct watch *find_watch(const struct watch_key *key)
{
	struct vnet_watch *found;

	HASH_FIND(hh, forwarder->kernel->watches, key, sizeof(*key), found);
	if (found && !watch_is_idle(&found->watch, vnet_now(forwarder->net)))
		return &found->watch;
	delete_watch(key);
	return NULL;
}

SHARED struct watch *add_watch(const struct watch_key *key)
{
	struct vnet_watch *added = xcalloc(1, sizeof(*added));

	*added = (struct vnet_watch){.key = *key, .watch = new_watch};
	HASH_ADD(hh, forwarder->kernel->watches, key, sizeof(*key), added);
	return &added->watch;
}

void host_watch(struct link *link, const struct flow_name *name, enum watch_order order,
		nsec_t quiet_until, struct watch_view *view)
{
	struct watch_command command = {
		.key = {{name->source, name->group}, vnet_slot_of(link)->number},
		.order = order,
		.quiet_until = quiet_until,
	};

	forwarder = vnet_router_of(link->router);
	if (!forwarder->dying)
		watch_on_command(&command, link_now(link));
	*view = command.view;
}

SHARED struct neighbor_table *table_of(__u32 slot)
{
	return &forwarder->kernel->slots[slot]->table;
}

SHARED struct event_throttle *throttle_at(__u32 index)
{
	struct vnet_throttle *found;

	HASH_FIND(hh, forwarder->kernel->throttles, &index, sizeof(index), found);
	if (!found) {
		found = xcalloc(1, sizeof(*found));
		found->index = index;
		HASH_ADD(hh, forwarder->kernel->throttles, index, sizeof(index), found);
	}
	return &found->throttle;
}

static struct vnet_event data_event(const struct data_packet *packet, enum data_event kind)
{
	return (struct vnet_event){
		.type = VNET_EVENT_DATA,
		.data = kind,
		.source = packet->key.source,
		.group = packet->key.group,
	};
}

SHARED bool send_flow_event(const struct data_packet *packet, __u32 slot, enum flow_event_type type)
{
	static const enum data_event kinds[] = {
		[EVENT_NEW_SOURCE] = DATA_NEW_SOURCE,
		[EVENT_WRONG_INPUT] = DATA_WRONG_INPUT,
		[EVENT_WATCH] = DATA_WATCH,
	};

	vnet_report(forwarder->kernel->slots[slot], data_event(packet, kinds[type]));
	return true;
}

SHARED void count_many(enum kernel_counter counter, __u32 amount)
{
	forwarder->kernel_counters[counter] += amount;
}

SHARED void use_exact_time(struct data_packet *packet)
{
	(void)packet;
}

SHARED __u32 random_word(void)
{
	return random_next(&forwarder->net->random);
}

SHARED struct gate *gate_of(__u32 slot)
{
	return slot < forwarder->kernel->slot_count ? &forwarder->kernel->slots[slot]->gate : NULL;
}

SHARED struct flow_entry *lookup_flow(const struct flow_key *key)
{
	found_flow = flow_named(forwarder, &key->source, &key->group);
	if (!found_flow)
		return NULL;
	if (watch_is_idle(&found_flow->entry.watch, vnet_now(forwarder->net)))
		found_flow->entry.watch.owner = 0;
	return &found_flow->entry;
}

SHARED const struct output_list *find_list(__u16 key)
{
	return &found_flow->lists[key - 1];
}

/* A copy that Linux would send in fragments travels whole. */
static void serve_output(struct data_packet *packet, struct flow_entry *flow, uint32_t slot,
			 enum output_mode mode, const struct packet *copy)
{
	const struct gate *gate = open_output(packet, flow, slot, mode);

	if (!gate || (wire_length(packet) > gate->mtu && !may_send_fragments(packet, flow, slot)))
		return;

	struct vnet_port *port = forwarder->kernel->slots[slot]->port;

	port->forwarded += port->status[packet->family].up;
	vnet_send(port, copy);
}

static void replicate(struct data_packet *packet, struct flow_entry *flow, const uint8_t *bytes)
{
	struct flow_route route = flow->route;
	struct packet copy;

	if (route.first_output == NO_LINK || !packet_parse(bytes, packet->length, &copy))
		return;
	copy.ttl--;
	serve_output(packet, flow, route.first_output, route.first_gated, &copy);
	for_each_list(key, route) {
		const struct output_list *list = find_list(key);

		for_each_listed(i, list)
			serve_output(packet, flow, list->slots[i], listed_mode(list, i), &copy);
		key = list->next;
	}
}

void vnet_forward(struct vnet_slot *slot, uint64_t sender, const uint8_t *ip, const uint8_t *bytes,
		  size_t length)
{
	struct data_packet packet = {.family = slot->family, .now = slot_now(slot)};
	enum data_fault fault = data_parse(ip, ip + length, length, &packet);
	struct input_link input;

	forwarder = slot->port->router;
	if (fault) {
		count_data_fault(fault);
		return;
	}

	struct flow_entry *flow = find_flow(&packet);

	if (!flow || !find_input(&packet, flow, flow->route, slot->gate.ifindex, &input)) {
		packet.slot = slot->number;
		refuse_packet(&packet, flow, sender);
		return;
	}
	if (!accept_packet(&packet, flow, flow->route, input.entry))
		return;
	if (is_to_register(&packet, flow->route, input.gate)) {
		struct vnet_event whole = data_event(&packet, DATA_REGISTER);

		whole.bytes = bytes;
		whole.length = packet.length;
		vnet_report(slot, whole);
	}
	replicate(&packet, flow, bytes);
}
