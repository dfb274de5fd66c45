#include "linux/carrier.h"

#include <errno.h>
#include <fcntl.h>
#include <linux/if.h>
#include <string.h>
#include <unistd.h>

#include "base/log.h"
#include "base/memory.h"
#include "linux/worker.h"

#define POLL_MICROSECONDS 20000
#define CLOSE_PATIENCE (500 * MSEC)

struct carrier_poll {
	struct worker worker;
	struct mnl_socket *requests;
	int news;			     /* a copy, which a thread that is stuck may keep */
	struct polled_interfaces interfaces; /* under the worker's lock */
};

static void note_loss(const struct nlmsghdr *message, void *lost)
{
	const struct ifinfomsg *header = netlink_parse(message, sizeof(*header), NULL, 0);

	*(bool *)lost = header && !(header->ifi_flags & IFF_LOWER_UP);
}

static void ask(const struct carrier_poll *poll, uint32_t ifindex)
{
	struct netlink_request request;
	struct nlmsghdr *message =
		netlink_begin(&request, RTM_GETLINK, 0, sizeof(struct ifinfomsg));
	bool lost = false;

	((struct ifinfomsg *)mnl_nlmsg_get_payload(message))->ifi_index = (int)ifindex;
	mnl_attr_put_u32(message, IFLA_EXT_MASK, RTEXT_FILTER_SKIP_STATS);
	netlink_ask(poll->requests, message, note_loss, &lost);
	/* Asked again there, the answer takes its place among the news, and is never stale. */
	if (lost)
		send(poll->news, message, message->nlmsg_len, 0);
}

static bool ask_all(struct worker *worker)
{
	const struct carrier_poll *poll = container_of(worker, struct carrier_poll, worker);
	struct polled_interfaces interfaces = poll->interfaces;

	if (!interfaces.count || worker->ending)
		return false;
	pthread_mutex_unlock(&worker->lock);
	for (size_t i = 0; i < interfaces.count; i++)
		ask(poll, interfaces.ifindexes[i]);
	usleep(POLL_MICROSECONDS);
	pthread_mutex_lock(&worker->lock);
	return true;
}

static void release(struct carrier_poll *poll)
{
	netlink_close(poll->requests);
	if (poll->news >= 0)
		close(poll->news);
	free(poll);
}

struct carrier_poll *carrier_poll_open(const struct mnl_socket *news)
{
	struct carrier_poll *poll = xcalloc(1, sizeof(*poll));

	poll->requests = netlink_open(NULL);
	poll->news = fcntl(mnl_socket_get_fd(news), F_DUPFD_CLOEXEC, 0);
	if (poll->requests && poll->news >= 0 &&
	    worker_start(&poll->worker, "carrier", PRIVILEGE_NONE, ask_all))
		return poll;
	log_error("cannot start the carrier thread: %s", strerror(errno));
	release(poll);
	return NULL;
}

void carrier_poll_close(struct carrier_poll *poll)
{
	if (worker_stop(&poll->worker, CLOSE_PATIENCE))
		release(poll);
}

void carrier_poll_set(struct carrier_poll *poll, const struct polled_interfaces *interfaces)
{
	pthread_mutex_lock(&poll->worker.lock);
	poll->interfaces = *interfaces;
	worker_wake(&poll->worker);
}
