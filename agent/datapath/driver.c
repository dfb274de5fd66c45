/* Asks the kernel what an interface's driver can do. */
#include <linux/ethtool.h>
#include <linux/genetlink.h>
#include <linux/sockios.h>
#include <net/if.h>
#include <string.h>
#include <sys/ioctl.h>

#include "datapath/hook_choice.h"
#include "linux/netlink.h"

/* From linux/netdev.h, which came with Linux 6.3. */
#define NETDEV_CMD_DEV_GET 1
#define NETDEV_A_DEV_IFINDEX 1
#define NETDEV_A_DEV_XDP_FEATURES 3
#define NETDEV_XDP_ACT_NDO_XMIT (1 << 2)

/*
 * Drivers that, in Linux 6.1, redirect and also take redirected frames once a program is attached.
 * Most say that they take them only then, so the kernel cannot be asked beforehand.
 */
static const char *const redirecting_drivers[] = {
	"bnxt_en", "i40e", "ice", "igb", "igc", "ixgbe", "mlx5_core", "sfc",
};

struct wanted_attribute {
	uint16_t type;
	uint64_t value;
};

static void read_attribute(const struct nlmsghdr *message, void *context)
{
	struct wanted_attribute *wanted = context;
	const struct nlattr *table[NETDEV_A_DEV_XDP_FEATURES + 1] = {0};

	if (!netlink_parse(message, sizeof(struct genlmsghdr), table, ARRAY_SIZE(table)))
		return;

	const struct nlattr *found = table[wanted->type];
	size_t size = found ? mnl_attr_get_payload_len(found) : 0;

	if (size == sizeof(uint16_t))
		wanted->value = mnl_attr_get_u16(found);
	else if (size == sizeof(uint64_t))
		wanted->value = mnl_attr_get_u64(found);
}

/* Sends a generic netlink command with one attribute. Returns one of the answer's, or 0. */
static uint64_t ask(struct mnl_socket *socket, uint16_t family, uint8_t command, uint16_t type,
		    const void *value, size_t size, uint16_t answer_type)
{
	struct netlink_request request;
	struct nlmsghdr *message = netlink_begin(&request, family, 0, sizeof(struct genlmsghdr));
	struct wanted_attribute wanted = {.type = answer_type};

	*(struct genlmsghdr *)mnl_nlmsg_get_payload(message) = (struct genlmsghdr){command, 1, 0};
	mnl_attr_put(message, type, size, value);
	netlink_ask(socket, message, read_attribute, &wanted);
	return wanted.value;
}

/* 0 before Linux 6.3. Asked only once, because for a missing family the kernel runs modprobe. */
static uint16_t netdev_family(struct mnl_socket *socket)
{
	static int family = -1;

	if (family < 0)
		family = (int)ask(socket, GENL_ID_CTRL, CTRL_CMD_GETFAMILY, CTRL_ATTR_FAMILY_NAME,
				  "netdev", sizeof("netdev"), CTRL_ATTR_FAMILY_ID);
	return family;
}

/* A veth takes them only while its peer has GRO or an XDP program, and drops them otherwise. */
static bool takes_xdp_frames(struct mnl_socket *socket, uint32_t ifindex)
{
	uint16_t family = netdev_family(socket);

	return family && ask(socket, family, NETDEV_CMD_DEV_GET, NETDEV_A_DEV_IFINDEX, &ifindex,
			     sizeof(ifindex), NETDEV_A_DEV_XDP_FEATURES) &
				 NETDEV_XDP_ACT_NDO_XMIT;
}

static bool ethtool(struct mnl_socket *socket, const struct interface *interface, void *command)
{
	struct ifreq request = {.ifr_data = command};

	memcpy(request.ifr_name, interface->name, sizeof(request.ifr_name));
	return !ioctl(mnl_socket_get_fd(socket), SIOCETHTOOL, &request);
}

static bool has_redirecting_driver(struct mnl_socket *socket, const struct interface *interface)
{
	struct ethtool_drvinfo information = {.cmd = ETHTOOL_GDRVINFO};

	if (!ethtool(socket, interface, &information))
		return false;
	for (size_t i = 0; i < ARRAY_SIZE(redirecting_drivers); i++) {
		if (!strcmp(information.driver, redirecting_drivers[i]))
			return true;
	}
	return false;
}

static void note_guest(const struct nlmsghdr *message, void *context)
{
	const struct nlattr *table[NDA_LLADDR + 1] = {0};
	const struct ndmsg *entry =
		netlink_parse(message, sizeof(*entry), table, ARRAY_SIZE(table));
	const uint8_t *mac = table[NDA_LLADDR] ? mnl_attr_get_payload(table[NDA_LLADDR]) : NULL;

	if (mac && entry->ndm_flags & NTF_SELF && entry->ndm_state & NUD_PERMANENT && !(mac[0] & 1))
		*(bool *)context = true;
}

bool driver_has_guests(const struct interface *interface)
{
	/* A bridge would list every host, and its guests are ports, which it serves itself. */
	if (!strcmp(interface->kind, "bridge"))
		return false;

	struct mnl_socket *socket = mnl_socket_open2(NETLINK_ROUTE, SOCK_CLOEXEC);
	struct netlink_request request;
	struct nlmsghdr *message =
		netlink_begin(&request, RTM_GETNEIGH, NLM_F_DUMP, sizeof(struct ifinfomsg));
	bool found = false;

	if (!socket)
		return true;
	*(struct ifinfomsg *)mnl_nlmsg_get_payload(message) =
		(struct ifinfomsg){.ifi_family = AF_BRIDGE, .ifi_index = (int)interface->ifindex};
	netlink_ask(socket, message, note_guest, &found);
	mnl_socket_close(socket);
	return found;
}

struct driver_facts driver_examine(const struct interface *interface)
{
	struct mnl_socket *socket = mnl_socket_open2(NETLINK_GENERIC, SOCK_CLOEXEC);
	struct ethtool_value flags = {.cmd = ETHTOOL_GFLAGS};
	struct driver_facts facts = {.strips_tags = true,
				     .has_guests = driver_has_guests(interface)};

	if (!socket)
		return facts;
	if (ethtool(socket, interface, &flags))
		facts.strips_tags = flags.data & ETH_FLAG_RXVLAN;
	facts.redirects = strcmp(interface->kind, "veth") != 0
				  ? has_redirecting_driver(socket, interface)
				  : takes_xdp_frames(socket, interface->ifindex);
	mnl_socket_close(socket);
	return facts;
}
