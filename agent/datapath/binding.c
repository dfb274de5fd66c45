#include "datapath/binding.h"

#include <bpf/bpf.h>
#include <bpf/libbpf.h>
#include <errno.h>
#include <linux/if_link.h>
#include <net/if.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

/* From the headers of Linux 6.6, which are newer than those that we build with. */
#define ATTACH_TCX_INGRESS 46
#define ATTACH_TCX_EGRESS 47
#define TCX_BEFORE_ALL (1U << 3)

/* A priority holds filters of one kind only, so the first few are tried in turn. */
#define FILTER_PRIORITIES 8

static const struct {
	const char *name;
	int attach_type;
	uint32_t flags;
} points[] = {
	[BINDING_INGRESS] = {"ingress", ATTACH_TCX_INGRESS, TCX_BEFORE_ALL},
	[BINDING_EGRESS] = {"egress", ATTACH_TCX_EGRESS, TCX_BEFORE_ALL},
	[BINDING_XDP_GENERIC] = {"xdp-generic", BPF_XDP, XDP_FLAGS_SKB_MODE},
	[BINDING_XDP_NATIVE] = {"xdp", BPF_XDP, XDP_FLAGS_DRV_MODE},
};

struct pin_name {
	char text[48];
};

static struct pin_name pin_name(const struct binding *binding)
{
	struct pin_name name;

	snprintf(name.text, sizeof(name.text), "links/%u-%s", binding->ifindex,
		 points[binding->point].name);
	return name;
}

bool binding_pin_is_for(const char *name, uint32_t ifindex)
{
	char *hook;

	if (strtoul(name, &hook, 10) != ifindex || *hook++ != '-')
		return false;
	for (enum binding_point point = 0; point < BINDING_POINT_COUNT; point++)
		if (!strcmp(hook, points[point].name))
			return true;
	return false;
}

static bool is_tc(const struct binding *binding)
{
	return binding->point == BINDING_INGRESS || binding->point == BINDING_EGRESS;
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

/* The handle marks a filter as this instance's: "p", and 24 bits of the name's FNV-1a hash. */
static uint32_t filter_handle(const char *instance)
{
	uint32_t hash = 2166136261U;

	for (; *instance; instance++)
		hash = (hash ^ (uint8_t)*instance) * 16777619U;
	return (uint32_t)'p' << 24 | (hash & 0xffffff);
}

static struct bpf_tc_hook filter_hook(const struct binding *binding)
{
	LIBBPF_OPTS(bpf_tc_hook, hook, .ifindex = binding->ifindex,
		    .attach_point =
			    binding->point == BINDING_INGRESS ? BPF_TC_INGRESS : BPF_TC_EGRESS);

	return hook;
}

/* The ID of the program in our filter at this priority, or 0. */
static uint32_t filter_program(const struct binding *binding, uint32_t priority)
{
	LIBBPF_OPTS(bpf_tc_opts, filter, .handle = filter_handle(binding->instance),
		    .priority = priority);
	struct bpf_tc_hook hook = filter_hook(binding);

	return bpf_tc_query(&hook, &filter) ? 0 : filter.prog_id;
}

static uint32_t find_filter(const struct binding *binding)
{
	for (uint32_t priority = 1; priority <= FILTER_PRIORITIES; priority++) {
		if (filter_program(binding, priority))
			return priority;
	}
	return 0;
}

/* The older `ingress` qdisc has one list of filters, and offers it as the egress list too. */
static bool egress_is_ingress(const struct binding *binding)
{
	uint32_t priority = binding->point == BINDING_EGRESS ? find_filter(binding) : 0;
	struct binding ingress = *binding;

	ingress.point = BINDING_INGRESS;
	return priority && filter_program(binding, priority) == filter_program(&ingress, priority);
}

static int put_filter(struct binding *binding, uint32_t priority)
{
	LIBBPF_OPTS(bpf_tc_opts, filter, .prog_fd = binding->program_fd, .flags = BPF_TC_F_REPLACE,
		    .handle = filter_handle(binding->instance), .priority = priority);
	struct bpf_tc_hook hook = filter_hook(binding);
	int error = -bpf_tc_attach(&hook, &filter);

	binding->filter_priority = error ? 0 : priority;
	return error;
}

static int attach_filter(struct binding *binding)
{
	struct bpf_tc_hook hook = filter_hook(binding);
	int error = -bpf_tc_hook_create(&hook);

	if (error && error != EEXIST)
		return error;
	if (egress_is_ingress(binding))
		return BINDING_WRONG_QDISC;
	for (uint32_t priority = 1; priority <= FILTER_PRIORITIES; priority++) {
		error = put_filter(binding, priority);
		if (!error)
			break;
	}
	return error;
}

static int attach_link(struct binding *binding)
{
	LIBBPF_OPTS(bpf_link_create_opts, options, .flags = points[binding->point].flags);
	int fd = bpf_link_create(binding->program_fd, binding->ifindex,
				 points[binding->point].attach_type, &options);

	if (fd < 0)
		return -fd;
	if (binding->pins && !pins_put(binding->pins, pin_name(binding).text, fd)) {
		int error = errno;

		close(fd);
		return error;
	}
	binding->link_fd = fd;
	return 0;
}

bool binding_is_attached(const struct binding *binding)
{
	return binding->link_fd >= 0 || binding->filter_priority;
}

void binding_adopt(struct binding *binding)
{
	binding->link_fd = pins_get(binding->pins, pin_name(binding).text);
	if (binding->link_fd >= 0 && (!link_program(binding->link_fd, binding->ifindex) ||
				      bpf_link_update(binding->link_fd, binding->program_fd, NULL)))
		binding_detach(binding);

	uint32_t priority = binding->link_fd < 0 && is_tc(binding) ? find_filter(binding) : 0;

	if (priority && !egress_is_ingress(binding))
		put_filter(binding, priority);
}

int binding_attach(struct binding *binding)
{
	if (binding_is_attached(binding))
		return 0;
	if (!is_tc(binding))
		return attach_link(binding);
	return binding->pins && !attach_link(binding) ? 0 : attach_filter(binding);
}

bool binding_is_intact(const struct binding *binding)
{
	if (binding->filter_priority)
		return filter_program(binding, binding->filter_priority) ==
		       program_id(binding->program_fd);
	return link_program(binding->link_fd, binding->ifindex) == program_id(binding->program_fd);
}

bool binding_restore_pin(const struct binding *binding)
{
	if (!binding->pins || binding->link_fd < 0)
		return false;

	int pinned = pins_get(binding->pins, pin_name(binding).text);

	if (pinned < 0)
		return pins_put(binding->pins, pin_name(binding).text, binding->link_fd);
	close(pinned);
	return false;
}

void binding_detach(struct binding *binding)
{
	if (binding->link_fd >= 0) {
		bpf_link_detach(binding->link_fd);
		pins_drop(binding->pins, pin_name(binding).text);
	}
	/* The clsact qdisc stays: it does nothing by itself, and others may have come to use it. */
	if (binding->filter_priority) {
		LIBBPF_OPTS(bpf_tc_opts, filter, .handle = filter_handle(binding->instance),
			    .priority = binding->filter_priority);
		struct bpf_tc_hook hook = filter_hook(binding);

		bpf_tc_detach(&hook, &filter);
	}
	binding_release(binding);
}

void binding_release(struct binding *binding)
{
	if (binding->link_fd >= 0)
		close(binding->link_fd);
	binding->link_fd = -1;
	binding->filter_priority = 0;
}

void bindings_remove_filters(const char *instance)
{
	struct if_nameindex *interfaces = if_nameindex();

	if (!interfaces)
		return;
	for (const struct if_nameindex *entry = interfaces; entry->if_index; entry++) {
		for (enum binding_point point = BINDING_INGRESS; point <= BINDING_EGRESS; point++) {
			struct binding binding = {
				.instance = instance,
				.ifindex = entry->if_index,
				.point = point,
				.link_fd = -1,
			};

			binding.filter_priority = find_filter(&binding);
			binding_detach(&binding);
		}
	}
	if_freenameindex(interfaces);
}
