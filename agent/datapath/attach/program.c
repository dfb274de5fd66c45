#include "datapath/attach/program.h"

#include <bpf/bpf.h>
#include <bpf/libbpf.h>
#include <errno.h>
#include <linux/if_link.h>
#include <linux/pkt_sched.h>
#include <net/if.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

#include "datapath/attach/xdp_root.h"
#include "linux/netlink.h"

/* From the headers of Linux 6.6, which are newer than those that we build with. */
#define ATTACH_TCX_INGRESS 46
#define ATTACH_TCX_EGRESS 47
#define TCX_BEFORE_ALL (1U << 3)

/* A priority holds filters of one kind only, so the first few are tried in turn. */
#define FILTER_PRIORITIES 8
#define ROOT_PIN "root-"

static const struct {
	const char *name;
	int attach_type;
	uint32_t flags;
} hooks[] = {
	[HOOK_TC] = {"ingress", ATTACH_TCX_INGRESS, TCX_BEFORE_ALL},
	[HOOK_TC_EGRESS] = {"egress", ATTACH_TCX_EGRESS, TCX_BEFORE_ALL},
	[HOOK_TC_LOOP] = {"loop", ATTACH_TCX_EGRESS, TCX_BEFORE_ALL},
	[HOOK_XDP_GENERIC] = {"xdp-generic", BPF_XDP, XDP_FLAGS_SKB_MODE},
	[HOOK_XDP_NATIVE] = {"xdp", BPF_XDP, XDP_FLAGS_DRV_MODE},
};

struct filter_search {
	uint32_t handle, priority;
};

struct pin_name {
	char text[48];
};

static struct pin_name pin_name(const struct program *program)
{
	struct pin_name name;

	snprintf(name.text, sizeof(name.text), "links/%u-%s", program->ifindex,
		 hooks[program->hook].name);
	return name;
}

/* Its name says which root it belongs to, which only CAP_SYS_ADMIN could find out otherwise. */
static struct pin_name root_map_pin(const struct program *program)
{
	struct pin_name name;

	snprintf(name.text, sizeof(name.text), "links/%u-" ROOT_PIN "%u", program->ifindex,
		 program->root_id);
	return name;
}

bool program_pin_is_for(const char *name, uint32_t ifindex)
{
	char *rest;

	if (strtoul(name, &rest, 10) != ifindex || *rest++ != '-')
		return false;
	for (enum hook hook = 0; hook < HOOK_COUNT; hook++)
		if (!strcmp(rest, hooks[hook].name))
			return true;
	return !strncmp(rest, ROOT_PIN, strlen(ROOT_PIN));
}

static bool is_tc(const struct program *program)
{
	return hooks[program->hook].attach_type != BPF_XDP;
}

static uint32_t program_id(int program_fd)
{
	struct bpf_prog_info info = {0};
	uint32_t size = sizeof(info);

	return bpf_obj_get_info_by_fd(program_fd, &info, &size) ? 0 : info.id;
}

/* The ID of the link's program, or 0 once the link is off the interface. */
static uint32_t link_program(int link_fd, uint32_t ifindex)
{
	struct bpf_link_info info = {0};
	uint32_t size = sizeof(info);

	/* A tcx link has its ifindex in the same place. */
	if (bpf_obj_get_info_by_fd(link_fd, &info, &size) || info.xdp.ifindex != ifindex)
		return 0;
	return info.prog_id;
}

/*
 * The handle marks a filter as this instance's: a letter, and 24 bits of the name's FNV-1a hash.
 * The loop has a letter of its own, or an earlier release would put its gate in that place.
 */
static uint32_t filter_handle(const struct program *program)
{
	uint32_t hash = 2166136261U;

	for (const char *name = program->instance; *name; name++)
		hash = (hash ^ (uint8_t)*name) * 16777619U;
	return (uint32_t)(program->hook == HOOK_TC_LOOP ? 'l' : 'p') << 24 | (hash & 0xffffff);
}

static struct bpf_tc_hook filter_hook(const struct program *program)
{
	LIBBPF_OPTS(bpf_tc_hook, hook, .ifindex = program->ifindex,
		    .attach_point = program->hook == HOOK_TC ? BPF_TC_INGRESS : BPF_TC_EGRESS);

	return hook;
}

/* The ID of the program in our filter at this priority, or 0. */
static uint32_t filter_program(const struct program *program, uint32_t priority)
{
	LIBBPF_OPTS(bpf_tc_opts, filter, .handle = filter_handle(program), .priority = priority);
	struct bpf_tc_hook hook = filter_hook(program);

	return bpf_tc_query(&hook, &filter) ? 0 : filter.prog_id;
}

static void note_filter(const struct nlmsghdr *message, void *context)
{
	struct filter_search *search = context;
	const struct tcmsg *filter = netlink_parse(message, sizeof(*filter), NULL, 0);

	if (filter && filter->tcm_handle == search->handle && !search->priority)
		search->priority = TC_H_MAJ(filter->tcm_info) >> 16;
}

/* Its priority, or 0. One request, since an upgrade makes it for each hook of each interface. */
static uint32_t find_filter(const struct program *program)
{
	struct mnl_socket *socket = mnl_socket_open2(NETLINK_ROUTE, SOCK_CLOEXEC);
	struct filter_search search = {.handle = filter_handle(program)};
	struct netlink_request request;
	struct nlmsghdr *message =
		netlink_begin(&request, RTM_GETTFILTER, NLM_F_DUMP, sizeof(struct tcmsg));

	*(struct tcmsg *)mnl_nlmsg_get_payload(message) = (struct tcmsg){
		.tcm_ifindex = (int)program->ifindex,
		.tcm_parent = TC_H_MAKE(TC_H_CLSACT, program->hook == HOOK_TC ? TC_H_MIN_INGRESS
									      : TC_H_MIN_EGRESS),
	};
	if (socket)
		netlink_ask(socket, message, note_filter, &search);
	netlink_close(socket);
	return search.priority;
}

/* The older `ingress` qdisc has one list of filters, and offers it as the egress list too. */
static bool egress_is_ingress(const struct program *program)
{
	struct program ingress = *program, egress = *program;

	ingress.hook = HOOK_TC;
	egress.hook = HOOK_TC_EGRESS;

	uint32_t priority = program->hook != HOOK_TC ? find_filter(&egress) : 0;

	return priority && filter_program(&egress, priority) == filter_program(&ingress, priority);
}

static int put_filter(struct program *program, uint32_t priority)
{
	LIBBPF_OPTS(bpf_tc_opts, filter, .prog_fd = program->program_fd, .flags = BPF_TC_F_REPLACE,
		    .handle = filter_handle(program), .priority = priority);
	struct bpf_tc_hook hook = filter_hook(program);
	int error = -bpf_tc_attach(&hook, &filter);

	program->filter_priority = error ? 0 : priority;
	return error;
}

static int attach_filter(struct program *program)
{
	struct bpf_tc_hook hook = filter_hook(program);
	int error = -bpf_tc_hook_create(&hook);

	if (error && error != EEXIST)
		return error;
	if (egress_is_ingress(program))
		return PROGRAM_WRONG_QDISC;
	for (uint32_t priority = 1; priority <= FILTER_PRIORITIES; priority++) {
		error = put_filter(program, priority);
		if (!error)
			break;
	}
	return error;
}

static int attach_link(struct program *program, int program_fd)
{
	LIBBPF_OPTS(bpf_link_create_opts, options, .flags = hooks[program->hook].flags);
	int fd = bpf_link_create(program_fd, program->ifindex, hooks[program->hook].attach_type,
				 &options);

	if (fd < 0)
		return -fd;
	if (program->pins && !pins_put(program->pins, pin_name(program).text, fd)) {
		int error = errno;

		close(fd);
		return error;
	}
	program->link_fd = fd;
	return 0;
}

static void drop_root(struct program *program, bool unpin)
{
	if (!program->root_id)
		return;
	if (unpin)
		pins_drop(program->pins, root_map_pin(program).text);
	close(program->root_map_fd);
	program->root_id = 0;
	program->is_idle = false;
}

/* This reaches the driver. The kernel empties a map of programs that is neither open nor pinned. */
static int install_root(struct program *program)
{
	int root = xdp_root_load(&program->root_map_fd), error;

	if (root < 0)
		return errno;
	program->root_id = program_id(root);
	if (!xdp_root_set_target(program->root_map_fd, program->program_fd) ||
	    (program->pins &&
	     !pins_put(program->pins, root_map_pin(program).text, program->root_map_fd)))
		error = errno;
	else if (program->link_fd >= 0)
		error = -bpf_link_update(program->link_fd, root, NULL);
	else
		error = attach_link(program, root);
	close(root);
	if (error)
		drop_root(program, true);
	return error;
}

/* A link from before there were roots gets one. */
static int adopt_root(struct program *program, uint32_t id)
{
	program->root_id = id;
	program->root_map_fd = pins_get(program->pins, root_map_pin(program).text);
	if (program->root_map_fd < 0) {
		program->root_id = 0;
		return install_root(program);
	}
	program->is_idle = !xdp_root_target(program->root_map_fd);
	if (program->is_idle || xdp_root_set_target(program->root_map_fd, program->program_fd))
		return 0;
	drop_root(program, true);
	return install_root(program);
}

/* Returns 0 or an errno. */
static int adopt_link(struct program *program)
{
	uint32_t id = link_program(program->link_fd, program->ifindex);

	if (!id)
		return ENODEV;
	if (program->hook == HOOK_XDP_NATIVE)
		return adopt_root(program, id);
	return -bpf_link_update(program->link_fd, program->program_fd, NULL);
}

bool program_is_attached(const struct program *program)
{
	return program->link_fd >= 0 || program->filter_priority;
}

void program_adopt(struct program *program)
{
	program->link_fd = pins_get(program->pins, pin_name(program).text);
	if (program->link_fd >= 0 && adopt_link(program))
		program_detach(program);

	uint32_t priority = program->link_fd < 0 && is_tc(program) ? find_filter(program) : 0;

	if (priority && !egress_is_ingress(program))
		put_filter(program, priority);
}

static bool hook_has_tcx_programs(const struct program *program)
{
	uint32_t count = 0;

	return !bpf_prog_query(program->ifindex, hooks[program->hook].attach_type, 0, NULL, NULL,
			       &count) &&
	       count;
}

int program_attach(struct program *program, bool prefers_filter)
{
	if (program_is_attached(program))
		return 0;
	if (program->hook == HOOK_XDP_NATIVE)
		return install_root(program);
	if (!is_tc(program))
		return attach_link(program, program->program_fd);
	/* A filter would come after those programs. */
	if (prefers_filter && !hook_has_tcx_programs(program) && !attach_filter(program))
		return 0;
	return program->pins && !attach_link(program, program->program_fd) ? 0
									   : attach_filter(program);
}

bool program_is_intact(const struct program *program)
{
	errno = 0;
	if (program->filter_priority)
		return program_id(program->program_fd) ==
			       filter_program(program, program->filter_priority) ||
		       errno == EMFILE; /* the query takes a socket */
	return link_program(program->link_fd, program->ifindex) ==
	       (program->root_id ? program->root_id : program_id(program->program_fd));
}

static bool restore_link_pin(const struct program *program)
{
	int pinned = pins_get(program->pins, pin_name(program).text);

	if (pinned < 0)
		return errno != EMFILE &&
		       pins_put(program->pins, pin_name(program).text, program->link_fd);
	close(pinned);
	return false;
}

/* Returns whether the target had to change. */
static bool aim_root(const struct program *program)
{
	return xdp_root_target(program->root_map_fd) !=
		       (program->is_idle ? 0 : program_id(program->program_fd)) &&
	       xdp_root_set_target(program->root_map_fd,
				   program->is_idle ? -1 : program->program_fd);
}

bool program_restore(const struct program *program)
{
	bool restored = program->root_id && aim_root(program);

	if (program->pins && program->root_id)
		restored |= pins_restore(program->pins, root_map_pin(program).text,
					 program->root_map_fd);
	if (program->pins && program->link_fd >= 0)
		restored |= restore_link_pin(program);
	return restored;
}

void program_set_idle(struct program *program, bool is_idle)
{
	if (!program->root_id)
		return;
	program->is_idle = is_idle;
	aim_root(program);
}

void program_detach(struct program *program)
{
	if (program->link_fd >= 0) {
		bpf_link_detach(program->link_fd);
		pins_drop(program->pins, pin_name(program).text);
		drop_root(program, true);
	}
	/* The clsact qdisc stays: it does nothing by itself, and others may have come to use it. */
	if (program->filter_priority) {
		LIBBPF_OPTS(bpf_tc_opts, filter, .handle = filter_handle(program),
			    .priority = program->filter_priority);
		struct bpf_tc_hook hook = filter_hook(program);

		bpf_tc_detach(&hook, &filter);
	}
	program_release(program);
}

void program_release(struct program *program)
{
	if (program->link_fd >= 0)
		close(program->link_fd);
	drop_root(program, false);
	program->link_fd = -1;
	program->filter_priority = 0;
}

void program_remove_filters(const char *instance)
{
	struct if_nameindex *interfaces = if_nameindex();

	if (!interfaces)
		return;
	for (const struct if_nameindex *entry = interfaces; entry->if_index; entry++) {
		for (enum hook hook = 0; hook < HOOK_COUNT; hook++) {
			struct program program = {
				.instance = instance,
				.ifindex = entry->if_index,
				.hook = hook,
				.link_fd = -1,
			};

			program.filter_priority = is_tc(&program) ? find_filter(&program) : 0;
			program_detach(&program);
		}
	}
	if_freenameindex(interfaces);
}
