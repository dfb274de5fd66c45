#include "linux/netlink.h"

#include <errno.h>
#include <string.h>

#include "base/log.h"

#define NEWS_BATCH 256
#define NEWS_BUFFER_BYTES (1 << 20)
#define UNFINISHED (-1)

static bool subscribe(struct mnl_socket *socket, const int *groups)
{
	int size = NEWS_BUFFER_BYTES, descriptor = mnl_socket_get_fd(socket);

	if (setsockopt(descriptor, SOL_SOCKET, SO_RCVBUFFORCE, &size, sizeof(size)))
		setsockopt(descriptor, SOL_SOCKET, SO_RCVBUF, &size, sizeof(size));
	for (; *groups; groups++)
		if (setsockopt(descriptor, SOL_NETLINK, NETLINK_ADD_MEMBERSHIP, groups,
			       sizeof(*groups)))
			return false;
	return true;
}

struct mnl_socket *netlink_open(const int *groups)
{
	struct mnl_socket *socket = mnl_socket_open2(NETLINK_ROUTE, SOCK_CLOEXEC);

	if (socket && !mnl_socket_bind(socket, 0, MNL_SOCKET_AUTOPID) &&
	    (!groups || subscribe(socket, groups)))
		return socket;
	log_error("cannot open a netlink socket: %s; %s", strerror(errno),
		  errno == EMFILE ? "raise the limit on open files"
				  : "allow the address family AF_NETLINK");
	netlink_close(socket);
	return NULL;
}

void netlink_close(struct mnl_socket *socket)
{
	if (socket)
		mnl_socket_close(socket);
}

struct nlmsghdr *netlink_begin(struct netlink_request *request, uint16_t type, uint16_t flags,
			       size_t header_size)
{
	*request = (struct netlink_request){0};

	struct nlmsghdr *message = mnl_nlmsg_put_header(request->bytes);

	message->nlmsg_type = type;
	message->nlmsg_flags = NLM_F_REQUEST | flags;
	mnl_nlmsg_put_extra_header(message, header_size);
	return message;
}

#define for_each_message(message, buffer, length)                                \
	for (const struct nlmsghdr *message = (const struct nlmsghdr *)(buffer); \
	     mnl_nlmsg_ok(message, length); (message) = mnl_nlmsg_next(message, &(length)))

/* Both kinds of last message begin with a negative errno. */
static int take_answer(const struct nlmsghdr *message, netlink_fn *visit, void *context)
{
	if (message->nlmsg_type == NLMSG_ERROR || message->nlmsg_type == NLMSG_DONE)
		return -*(const int *)mnl_nlmsg_get_payload(message);
	if (visit)
		visit(message, context);
	return message->nlmsg_flags & NLM_F_MULTI ? UNFINISHED : 0;
}

int netlink_ask(struct mnl_socket *socket, struct nlmsghdr *request, netlink_fn *visit,
		void *context)
{
	static _Thread_local uint32_t sequence;
	_Alignas(struct nlmsghdr) char buffer[NETLINK_BUFFER_SIZE];
	bool inconsistent = false;
	int result = UNFINISHED;

	request->nlmsg_seq = ++sequence;
	if (mnl_socket_sendto(socket, request, request->nlmsg_len) < 0)
		return errno;
	while (result == UNFINISHED) {
		/* The kernel answers within the call, so there is never anything to wait for. */
		int length = recv(mnl_socket_get_fd(socket), buffer, sizeof(buffer), MSG_DONTWAIT);

		if (length < 0)
			return errno;
		for_each_message(message, buffer, length) {
			if (message->nlmsg_seq != request->nlmsg_seq)
				continue;
			inconsistent |= (message->nlmsg_flags & NLM_F_DUMP_INTR) != 0;
			result = take_answer(message, visit, context);
		}
	}
	return !result && inconsistent ? EINTR : result;
}

bool netlink_read_news(struct mnl_socket *socket, netlink_fn *visit, void *context)
{
	_Alignas(struct nlmsghdr) char buffer[NETLINK_BUFFER_SIZE];
	bool lost = false;

	/* The kernel queues nothing more after a loss until the socket is empty, so this ends. */
	for (int count = 0; count < NEWS_BATCH || lost; count++) {
		int length = recv(mnl_socket_get_fd(socket), buffer, sizeof(buffer),
				  MSG_DONTWAIT | MSG_TRUNC);

		if (length < 0 && errno != ENOBUFS)
			break;
		lost |= length < 0 || length > NETLINK_BUFFER_SIZE;
		if (visit && !lost)
			for_each_message(message, buffer, length)
				visit(message, context);
	}
	return !lost;
}

void netlink_index(const void *attributes, size_t length, const struct nlattr **table, size_t count)
{
	const struct nlattr *attr; /* libmnl's macro needs this name */

	mnl_attr_for_each_payload(attributes, length)
		if (mnl_attr_get_type(attr) < count)
			table[mnl_attr_get_type(attr)] = attr;
}

const void *netlink_parse(const struct nlmsghdr *message, size_t header_size,
			  const struct nlattr **table, size_t count)
{
	size_t length = mnl_nlmsg_get_payload_len(message);

	if (length < MNL_ALIGN(header_size))
		return NULL;
	netlink_index(mnl_nlmsg_get_payload_offset(message, header_size),
		      length - MNL_ALIGN(header_size), table, count);
	return mnl_nlmsg_get_payload(message);
}

uint32_t netlink_u32(const struct nlattr *attribute)
{
	return attribute && !mnl_attr_validate(attribute, MNL_TYPE_U32)
		       ? mnl_attr_get_u32(attribute)
		       : 0;
}

struct addr netlink_address(const struct nlattr *attribute)
{
	for (enum family family = 0; attribute && family < FAMILY_COUNT; family++)
		if (mnl_attr_get_payload_len(attribute) == family_address_size(family))
			return addr_from_bytes(family, mnl_attr_get_payload(attribute));
	return ADDR_NONE;
}
