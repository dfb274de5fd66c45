#include "linux/all_multicast.h"

#include <errno.h>
#include <linux/if.h>
#include <string.h>

#include "base/memory.h"
#include "linux/netlink.h"

struct flag_change {
	struct work work;
	struct interfaces *interfaces;
	struct interface interface;
	bool on;
	int error;
};

static struct state_fact set_by_us(const char *name)
{
	return state_fact("all-multicast %s", name);
}

static void change_flag(struct work *work)
{
	struct flag_change *change = container_of(work, struct flag_change, work);
	struct mnl_socket *socket = mnl_socket_open2(NETLINK_ROUTE, SOCK_CLOEXEC);
	struct netlink_request request;
	struct nlmsghdr *message =
		netlink_begin(&request, RTM_SETLINK, NLM_F_ACK, sizeof(struct ifinfomsg));

	*(struct ifinfomsg *)mnl_nlmsg_get_payload(message) = (struct ifinfomsg){
		.ifi_index = (int)change->interface.ifindex,
		.ifi_flags = change->on ? IFF_ALLMULTI : 0,
		.ifi_change = IFF_ALLMULTI,
	};
	change->error = socket ? netlink_ask(socket, message, NULL, NULL) : errno;
	netlink_close(socket);
}

static void on_flag_changed(struct work *work)
{
	static struct throttle failures;
	struct flag_change *change = container_of(work, struct flag_change, work);

	if (change->on && change->error && change->error != ENODEV) {
		interfaces_note_all_multicast(change->interfaces, change->interface.ifindex, false);
		log_throttled(&failures, loop_now(), "%s: cannot receive all multicast: %s",
			      change->interface.name, strerror(change->error));
	}
	free(change);
}

static void request_flag(struct interfaces *interfaces, struct workqueue *rtnl,
			 const struct interface *interface, bool on)
{
	struct flag_change *change = xcalloc(1, sizeof(*change));

	*change = (struct flag_change){.interfaces = interfaces, .interface = *interface, .on = on};
	interfaces_note_all_multicast(interfaces, interface->ifindex, on);
	workqueue_add(rtnl, &change->work, change_flag, on_flag_changed);
}

void all_multicast_hold(struct interfaces *interfaces, struct workqueue *rtnl,
			struct state_file *file, const struct known_interface *known)
{
	if (known->all_multicast)
		return;
	state_file_set(file, set_by_us(known->interface.name).text, true);
	request_flag(interfaces, rtnl, &known->interface, true);
}

void all_multicast_release(struct interfaces *interfaces, struct workqueue *rtnl,
			   struct state_file *file, const char *name,
			   const struct known_interface *known)
{
	struct state_fact fact = set_by_us(name);

	if (known && state_file_has(file, fact.text))
		request_flag(interfaces, rtnl, &known->interface, false);
	state_file_set(file, fact.text, false);
}
