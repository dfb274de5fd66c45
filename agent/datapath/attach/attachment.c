#include "datapath/attach/attachment.h"

#include <errno.h>
#include <string.h>
#include <utlist.h>

#include "base/memory.h"

/*
 * To attach or detach through tcx holds RTNL for an RCU grace period (tcx_entry_sync()), some 15
 * ms. A filter waits for nothing, so the LANs past this many interfaces get one.
 */
#define TCX_INTERFACES 32
/* The kernel does not announce a guest. */
#define GUEST_CHECK_PERIOD (2 * SEC_NS)

static enum hook attached_hook(const struct attachment *attachment)
{
	const struct program *native = &attachment->programs[HOOK_XDP_NATIVE];

	if (program_is_attached(native) && !native->is_idle)
		return HOOK_XDP_NATIVE;
	if (program_is_attached(&attachment->programs[HOOK_XDP_GENERIC]))
		return HOOK_XDP_GENERIC;
	return HOOK_TC;
}

/* The hook that packets meet first goes last: after it, nothing renews the old gate (swap.c). */
static void adopt(struct work *work)
{
	static const enum hook order[] = {HOOK_TC_LOOP, HOOK_TC_EGRESS, HOOK_TC, HOOK_XDP_GENERIC,
					  HOOK_XDP_NATIVE};
	struct attachment *attachment = container_of(work, struct attachment, visit);

	_Static_assert(ARRAY_SIZE(order) == HOOK_COUNT, "each hook has its turn");
	for (size_t i = 0; i < ARRAY_SIZE(order); i++)
		program_adopt(&attachment->programs[order[i]]);
	attachment->result.hook = attached_hook(attachment);
}

/* Lets go of what somebody has detached or replaced, and pins again what was unpinned. */
static bool find_damage(struct attachment *attachment)
{
	bool damaged = false;

	for (enum hook hook = 0; hook < HOOK_COUNT; hook++) {
		struct program *program = &attachment->programs[hook];

		if (program_is_attached(program) && !program_is_intact(program)) {
			program_detach(program);
			damaged = true;
		}
		damaged |= program_restore(program);
	}
	return damaged;
}

static int attach_tc(struct attachment *attachment)
{
	struct program *egress = &attachment->programs[HOOK_TC_EGRESS];
	int error = program_attach(&attachment->programs[HOOK_TC], attachment->plan.prefers_filter);

	if (!attachment->plan.needs_egress)
		program_detach(egress);
	else if (!error)
		error = program_attach(egress, attachment->plan.prefers_filter);
	return error;
}

/* One that an earlier agent needed stays, since its flows go on. */
static int attach_loop(struct attachment *attachment)
{
	const struct attachment_plan *plan = &attachment->plan;
	struct program *loop = &attachment->programs[HOOK_TC_LOOP];

	if (!plan->forwards)
		program_detach(loop);
	return plan->forwards && plan->needs_loop ? program_attach(loop, plan->prefers_filter) : 0;
}

/* TC does everything that XDP does, so an XDP hook that cannot be had costs only speed. */
static void attach_xdp(struct attachment *attachment)
{
	const struct attachment_plan *plan = &attachment->plan;
	struct program *native = &attachment->programs[HOOK_XDP_NATIVE];
	struct program *generic = &attachment->programs[HOOK_XDP_GENERIC];
	struct hook_choice choice = hook_choose(&plan->interface, plan->mode, plan->forwards,
						program_is_attached(native));

	if (choice.hook != HOOK_TC && choice.hook == attachment->refused)
		return;
	attachment->refused = HOOK_TC;
	attachment->result.reason = choice.reason;
	/* A NIC with no XDP program may drop what is redirected to it. */
	if (plan->redirected_to && attached_hook(attachment) != HOOK_TC &&
	    attached_hook(attachment) != choice.hook) {
		attachment->result.wants_redirects_stopped = true;
		return;
	}
	if (choice.hook == HOOK_XDP_NATIVE || choice.keeps_root)
		program_set_idle(native, choice.keeps_root);
	else
		program_detach(native);
	if (choice.hook != HOOK_XDP_GENERIC)
		program_detach(generic);
	if (choice.hook == HOOK_TC)
		return;

	int error = program_attach(choice.hook == HOOK_XDP_NATIVE ? native : generic, false);

	if (!error)
		return;
	attachment->refused = choice.hook;
	attachment->result.xdp_error = error;
	attachment->result.reason = error == EBUSY || error == EEXIST
					    ? "another XDP program is attached"
					    : "the driver refused XDP";
}

static void look_for_guests(struct attachment *attachment)
{
	if (loop_now() < attachment->guests_known_until)
		return;
	attachment->result.has_guests = driver_has_guests(&attachment->plan.interface);
	attachment->guests_known_until = loop_now() + GUEST_CHECK_PERIOD;
}

static void apply_plan(struct work *work)
{
	struct attachment *attachment = container_of(work, struct attachment, visit);
	struct attachment_report *report = &attachment->result;
	bool had_failed = report->error;
	bool damaged = find_damage(attachment);

	report->wants_redirects_stopped = false;
	report->xdp_error = 0;
	report->error = attach_tc(attachment);
	report->loop_error = report->error ? 0 : attach_loop(attachment);
	/* What makes XDP safe can end without a notice, so that choice is always made again. */
	if (!report->error &&
	    (attachment->plan.is_new || damaged || had_failed ||
	     attached_hook(attachment) != HOOK_TC || attachment->programs[HOOK_XDP_NATIVE].is_idle))
		attach_xdp(attachment);
	look_for_guests(attachment);
	/* An interface that has just been deleted cannot be attached to, and is no repair. */
	report->repaired = damaged && !report->error;
	report->hook = report->wants_redirects_stopped ? HOOK_TC : attached_hook(attachment);
}

static struct bpf_program *program_for(const struct pimlatch_bpf *bpf, enum hook hook)
{
	if (hook == HOOK_TC)
		return bpf->progs.pimlatch_tc;
	if (hook == HOOK_TC_LOOP)
		return bpf->progs.pimlatch_loop;
	return hook == HOOK_TC_EGRESS ? bpf->progs.pimlatch_egress : bpf->progs.pimlatch_xdp;
}

static void start_visit(struct attachment *attachment, work_fn *run, work_fn *done)
{
	attachment->busy = true;
	workqueue_add(attachment->datapath->rtnl, &attachment->visit, run, done);
}

static work_fn on_applied;

void attachment_review(struct attachment *attachment)
{
	if (attachment->busy)
		return;
	attachment->plan = attachment->next_plan;
	attachment->plan.redirected_to = attachment->report.hook != HOOK_TC;
	attachment->plan.needs_loop = attachment->datapath->needs_loops;
	attachment->next_plan.is_new = false;
	start_visit(attachment, apply_plan, on_applied);
}

static void end_visit(struct attachment *attachment)
{
	const struct attachment_report *report = &attachment->result;
	bool changed = report->hook != attachment->report.hook ||
		       report->has_guests != attachment->report.has_guests;

	attachment->busy = false;
	attachment->report = *report;
	for (enum family family = 0; changed && family < FAMILY_COUNT; family++)
		if (attachment->links[family])
			datapath_write_link(attachment->links[family]);
	attachment->next_plan.is_new |= report->wants_redirects_stopped;
	if (attachment_is_used(attachment) && attachment->next_plan.is_new)
		attachment_review(attachment);
}

static void log_failure(const char *name, int error)
{
	if (error == PROGRAM_WRONG_QDISC)
		log_error("%s: cannot attach the gate: replace the interface's ingress qdisc with "
			  "clsact, which takes the same filters",
			  name);
	else if (error == EMFILE)
		log_error("%s: cannot attach: %s; raise the limit on open files", name,
			  strerror(error));
	else
		log_error("%s: cannot attach: %s; the kernel needs CONFIG_NET_SCH_INGRESS and "
			  "CONFIG_NET_CLS_BPF, and the agent CAP_NET_ADMIN",
			  name, strerror(error));
}

/* After a failure each audit tries again, and a link that runs goes on meanwhile. */
static void settle(struct attachment *attachment, int error)
{
	enum attachment_state state = error ? ATTACHMENT_FAILED : ATTACHMENT_READY;

	/* The news that the interface is gone is on its way. */
	if (error == ENODEV)
		return;
	if (error && error != attachment->report.error)
		log_failure(attachment->plan.interface.name, error);
	if (attachment->state == ATTACHMENT_READY || attachment->state == state)
		return;
	attachment->state = state;
	attachment->datapath->changed(attachment->datapath->router);
}

static void on_applied(struct work *work)
{
	struct attachment *attachment = container_of(work, struct attachment, visit);
	const struct attachment_report *report = &attachment->result;
	const struct attachment_plan *plan = &attachment->plan;

	if (!attachment_is_used(attachment))
		return;
	if (report->xdp_error)
		log_at(plan->mode == ATTACH_XDP ? LEVEL_WARNING : LEVEL_INFO,
		       "%s: using TC, because %s (%s)", plan->interface.name, report->reason,
		       strerror(report->xdp_error));
	if (report->loop_error && report->loop_error != attachment->report.loop_error)
		log_warning("%s: programs on this router can neither send nor receive routed "
			    "multicast here: %s",
			    plan->interface.name,
			    report->loop_error == PROGRAM_WRONG_QDISC
				    ? "replace the interface's ingress qdisc with clsact"
				    : strerror(report->loop_error));
	if (report->repaired)
		audit_report(attachment->datapath, COUNT_REPAIRED_PROGRAM, plan->interface.name,
			     "a program that somebody detached or unpinned");
	settle(attachment, report->error);
	end_visit(attachment);
}

static void on_adopted(struct work *work)
{
	end_visit(container_of(work, struct attachment, visit));
}

struct attachment *attachment_find(const struct datapath *datapath, uint32_t ifindex)
{
	struct attachment *attachment;

	DL_SEARCH_SCALAR(datapath->attachments, attachment, ifindex, ifindex);
	return attachment;
}

struct attachment *attachment_get(struct datapath *datapath, uint32_t ifindex)
{
	struct attachment *attachment = attachment_find(datapath, ifindex);

	if (attachment)
		return attachment;
	attachment = xcalloc(1, sizeof(*attachment));
	attachment->datapath = datapath;
	attachment->ifindex = ifindex;
	attachment->report.has_guests = true; /* the safe guess */
	attachment->result = attachment->report;
	for (enum hook hook = 0; hook < HOOK_COUNT; hook++)
		attachment->programs[hook] = (struct program){
			.pins = datapath->pins,
			.instance = datapath->instance,
			.ifindex = ifindex,
			.hook = hook,
			.program_fd = bpf_program__fd(program_for(datapath->bpf, hook)),
		};
	DL_APPEND(datapath->attachments, attachment);
	start_visit(attachment, adopt, on_adopted);
	return attachment;
}

void attachment_update(struct attachment *attachment, const struct link *link)
{
	const struct config *config = link->router->config;
	const struct attachment *each;
	size_t count;

	DL_COUNT(attachment->datapath->attachments, each, count);
	attachment->next_plan = (struct attachment_plan){
		.interface = datapath_link(link)->interface,
		.mode = link->config->attach,
		.forwards = config_forwards(config),
		.needs_egress = config->data_plane == DATA_PLANE_GATE && !config->observe &&
				link->config->is_lan,
		.prefers_filter = link->config->is_lan && count > TCX_INTERFACES,
		.is_new = true,
	};
	attachment_review(attachment);
}

void datapath_attach_loops(struct datapath *datapath)
{
	struct attachment *attachment;

	if (datapath->needs_loops)
		return;
	datapath->needs_loops = true;
	DL_FOREACH(datapath->attachments, attachment) {
		if (!attachment_is_used(attachment))
			continue;
		attachment->next_plan.is_new = true;
		attachment_review(attachment);
	}
}

bool datapath_set_looper(const struct datapath *datapath)
{
	int looper = bpf_program__fd(datapath->bpf->progs.pimlatch_looper);

	return !bpf_map_update_elem(bpf_map__fd(datapath->bpf->maps.loop_program), &(uint32_t){0},
				    &looper, BPF_ANY);
}

bool datapath_restore_looper(const struct datapath *datapath)
{
	uint32_t key = 0, id;

	return bpf_map_lookup_elem(bpf_map__fd(datapath->bpf->maps.loop_program), &key, &id) &&
	       datapath_set_looper(datapath);
}

static void remove_programs(struct work *work)
{
	struct attachment *attachment = container_of(work, struct attachment, removal);

	for (enum hook hook = HOOK_COUNT; hook-- > 0;)
		(attachment->keep ? program_release : program_detach)(&attachment->programs[hook]);
}

void attachment_free(struct attachment *attachment, bool keep)
{
	struct datapath *datapath = attachment->datapath;

	DL_DELETE(datapath->attachments, attachment);
	attachment->keep = keep;
	datapath->left_attached |= keep;
	workqueue_add(datapath->rtnl, &attachment->removal, remove_programs, workqueue_free_work);
}
