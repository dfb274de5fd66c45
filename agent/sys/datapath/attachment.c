#include "sys/datapath/attachment.h"

#include <errno.h>
#include <string.h>
#include <utlist.h>

#include "base/memory.h"
#include "sys/datapath/flows.h"

static struct bpf_program *program_for(const struct pimlatch_bpf *bpf, enum binding_point point)
{
	if (point == BINDING_INGRESS)
		return bpf->progs.pimlatch_tc;
	return point == BINDING_EGRESS ? bpf->progs.pimlatch_egress : bpf->progs.pimlatch_xdp;
}

struct attachment *attachment_get(struct datapath *datapath, uint32_t ifindex)
{
	struct attachment *attachment;

	DL_SEARCH_SCALAR(datapath->attachments, attachment, ifindex, ifindex);
	if (attachment)
		return attachment;
	attachment = xcalloc(1, sizeof(*attachment));
	attachment->ifindex = ifindex;
	for (enum binding_point point = 0; point < BINDING_POINT_COUNT; point++) {
		attachment->bindings[point] = (struct binding){
			.pins = datapath->pins,
			.instance = datapath->agent->instance,
			.ifindex = ifindex,
			.point = point,
			.program_fd = bpf_program__fd(program_for(datapath->bpf, point)),
		};
		binding_adopt(&attachment->bindings[point]);
	}
	DL_APPEND(datapath->attachments, attachment);
	return attachment;
}

enum hook attachment_hook(const struct attachment *attachment)
{
	if (binding_is_attached(&attachment->bindings[BINDING_XDP_NATIVE]))
		return HOOK_XDP_NATIVE;
	if (binding_is_attached(&attachment->bindings[BINDING_XDP_GENERIC]))
		return HOOK_XDP_GENERIC;
	return HOOK_TC;
}

/* A NIC with no XDP program may drop what is redirected to it, so this comes before a detach. */
static void stop_redirects(struct datapath *datapath, const struct attachment *attachment)
{
	for (uint32_t slot = 0; slot < datapath->slot_count; slot++) {
		const struct link *link = datapath->links[slot];

		if (link && link_port(link)->datapath->attachment == attachment)
			flows_set_hook(datapath->flows, link, HOOK_TC);
	}
}

/* TC does everything that XDP does, so an XDP hook that cannot be had costs only speed. */
static void update_xdp(struct attachment *attachment, const struct link *link)
{
	struct hook_choice choice = hook_choose(&link_port(link)->interface, link->config->attach,
						link->router->config);
	struct binding *native = &attachment->bindings[BINDING_XDP_NATIVE];
	struct binding *generic = &attachment->bindings[BINDING_XDP_GENERIC];

	if (choice.hook != HOOK_TC && choice.hook == attachment->refused)
		return;
	attachment->refused = HOOK_TC;
	attachment->reason = choice.reason;
	if (attachment_hook(attachment) != HOOK_TC && attachment_hook(attachment) != choice.hook)
		stop_redirects(link_datapath(link), attachment);
	if (choice.hook != HOOK_XDP_NATIVE)
		binding_detach(native);
	if (choice.hook != HOOK_XDP_GENERIC)
		binding_detach(generic);
	if (choice.hook == HOOK_TC)
		return;

	int error = binding_attach(choice.hook == HOOK_XDP_NATIVE ? native : generic);

	if (!error)
		return;
	attachment->refused = choice.hook;
	attachment->reason = error == EBUSY || error == EEXIST ? "another XDP program is attached"
							       : "the driver refused XDP";
	log_at(link->config->attach == ATTACH_XDP ? LEVEL_WARNING : LEVEL_INFO,
	       "%s: using TC, because %s (%s)", link->name, attachment->reason, strerror(error));
}

static bool needs_egress(const struct link *link)
{
	const struct config *config = link->router->config;

	return config->data_plane == DATA_PLANE_GATE && !config->observe && link->config->is_lan;
}

int attachment_update(struct attachment *attachment, const struct link *link)
{
	struct binding *egress = &attachment->bindings[BINDING_EGRESS];
	int error = binding_attach(&attachment->bindings[BINDING_INGRESS]);

	if (!needs_egress(link))
		binding_detach(egress);
	else if (!error)
		error = binding_attach(egress);
	if (!error)
		update_xdp(attachment, link);
	return error;
}

bool attachment_repair(struct attachment *attachment, const struct link *link)
{
	bool damaged = false;

	for (enum binding_point point = 0; point < BINDING_POINT_COUNT; point++) {
		struct binding *binding = &attachment->bindings[point];

		if (binding_is_attached(binding) && !binding_is_intact(binding)) {
			binding_detach(binding);
			damaged = true;
		}
		damaged |= binding_restore_pin(binding);
	}
	damaged |= !binding_is_attached(&attachment->bindings[BINDING_INGRESS]);
	damaged |=
		needs_egress(link) && !binding_is_attached(&attachment->bindings[BINDING_EGRESS]);
	/* What makes XDP safe can end without a notice, so that choice is always made again. */
	if (!damaged && attachment_hook(attachment) == HOOK_TC)
		return false;
	/* An interface that has just been deleted cannot be attached to, and is no repair. */
	return attachment_update(attachment, link) == 0 && damaged;
}

void attachment_free(struct datapath *datapath, struct attachment *attachment, bool keep)
{
	for (enum binding_point point = BINDING_POINT_COUNT; point-- > 0;) {
		if (keep)
			binding_release(&attachment->bindings[point]);
		else
			binding_detach(&attachment->bindings[point]);
	}
	DL_DELETE(datapath->attachments, attachment);
	free(attachment);
}
