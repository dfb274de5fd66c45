#include "linux/all_multicast.h"

#include <errno.h>
#include <linux/if.h>
#include <string.h>

#include "base/memory.h"
#include "linux/errands.h"
#include "linux/netlink.h"
#include "linux/state.h"

struct flag_change {
	struct errand errand;
	struct agent *agent;
	struct interface interface;
	bool on;
	int error;
};

static struct fact_text set_by_us(const char *name)
{
	return fact_text("all-multicast %s", name);
}

static void change_flag(struct errand *errand)
{
	struct flag_change *change = container_of(errand, struct flag_change, errand);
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

static void on_flag_changed(struct errand *errand)
{
	static struct throttle failures;
	struct flag_change *change = container_of(errand, struct flag_change, errand);
	struct agent *agent = change->agent;

	if (change->on && change->error && change->error != ENODEV) {
		interface_note_all_multicast(agent->interfaces, change->interface.ifindex, false);
		log_throttled(&failures, agent->clock.now, "%s: cannot receive all multicast: %s",
			      change->interface.name, strerror(change->error));
	}
	free(change);
}

static void request_flag(struct agent *agent, const struct interface *interface, bool on)
{
	struct flag_change *change = xcalloc(1, sizeof(*change));

	*change = (struct flag_change){.agent = agent, .interface = *interface, .on = on};
	interface_note_all_multicast(agent->interfaces, interface->ifindex, on);
	errands_add(agent->link_errands, &change->errand, change_flag, on_flag_changed);
}

void all_multicast_hold(struct agent *agent, const struct known_interface *known)
{
	if (known->all_multicast)
		return;
	state_set(agent->state, set_by_us(known->interface.name).text, true);
	request_flag(agent, &known->interface, true);
}

void all_multicast_release(struct agent *agent, const char *name,
			   const struct known_interface *known)
{
	struct fact_text fact = set_by_us(name);

	if (known && state_has(agent->state, fact.text))
		request_flag(agent, &known->interface, false);
	state_set(agent->state, fact.text, false);
}
