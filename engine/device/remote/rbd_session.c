/*
 * An image has one writer or any number of readers, on whichever hosts. The writer holds RBD's
 * exclusive lock, and every client that has the image open is one of its watchers. Each side
 * announces itself before it looks for the other, so two that race cannot both get in. Ceph drops
 * the watch of a dead client, and librbd then fences that client and breaks its lock.
 */
#include "engine/device/remote/rbd_session.h"

#include <errno.h>
#include <limits.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

struct rbd_name {
    char text[PATH_MAX];
    const char *pool;
    const char *space; /* NULL for the default namespace */
    const char *image;
    const char *snapshot; /* may be NULL */
};

static bool parse_name(const char *name, struct rbd_name *out)
{
    name += strlen("rbd:");
    if (strchr(name, ':') != NULL || snprintf(out->text, sizeof out->text, "%s", name) >= PATH_MAX)
        return false;
    char *rest = out->text;
    char *path = strsep(&rest, "@");
    out->snapshot = rest;
    out->pool = strsep(&path, "/");
    out->space = path != NULL && strchr(path, '/') != NULL ? strsep(&path, "/") : NULL;
    out->image = path;
    return out->pool[0] != '\0' && path != NULL && path[0] != '\0' && strchr(path, '/') == NULL &&
           (rest == NULL || rest[0] != '\0');
}

/* What Ceph's tools take from CEPH_ARGS before they read any file. librados passes over these. */
struct identity {
    char conf[PATH_MAX]; /* empty for Ceph's own choice, as is `cluster` */
    char cluster[PATH_MAX];
    char name[PATH_MAX]; /* TYPE.ID */
    bool reads_conf;
};

static bool is_either(const char *word, const char *one, const char *other)
{
    return strcmp(word, one) == 0 || strcmp(word, other) == 0;
}

/* An id replaces only what follows the type. NULL for an option that librados sees to. */
static char *field_for(struct identity *identity, const char *option, size_t *kept)
{
    *kept = 0;
    if (is_either(option, "--conf", "-c"))
        return identity->conf;
    if (strcmp(option, "--cluster") == 0)
        return identity->cluster;
    if (is_either(option, "--name", "-n"))
        return identity->name;
    if (!is_either(option, "--id", "-i") && strcmp(option, "--user") != 0)
        return NULL;
    *kept = (size_t)(strchr(identity->name, '.') + 1 - identity->name);
    return identity->name;
}

/* As in Ceph, spaces part the words, nothing quotes them, and a later option overrides. */
static int parse_identity(char *words, struct identity *out, const struct reporter *reporter)
{
    char *rest = NULL;
    for (char *value = strtok_r(words, " ", &rest); value != NULL && strcmp(value, "--") != 0;
         value = strtok_r(NULL, " ", &rest)) {
        const char *option = strsep(&value, "=");
        if (is_either(option, "--no-config-file", "--no_config_file"))
            out->reads_conf = false;
        size_t kept;
        char *field = field_for(out, option, &kept);
        if (field == NULL)
            continue;
        if (value == NULL)
            value = strtok_r(NULL, " ", &rest);
        if (value == NULL || value[0] == '\0' || strlen(value) >= PATH_MAX - kept) {
            report(reporter, "%s in CEPH_ARGS needs a value, of less than 4 KiB", option);
            return -EINVAL;
        }
        memcpy(field + kept, value, strlen(value) + 1);
        if (strchr(out->name, '.') == NULL) {
            report(reporter, "%s in CEPH_ARGS takes TYPE.ID, as in client.admin", option);
            return -EINVAL;
        }
    }
    return 0;
}

static int find_identity(struct identity *out, const struct reporter *reporter)
{
    const char *arguments = getenv("CEPH_ARGS");
    const char *id = getenv("PHFS_CEPH_ID");
    *out = (struct identity){.name = "client.admin", .reads_conf = true};
    char *words = strdup(arguments != NULL ? arguments : "");
    if (words == NULL) {
        report(reporter, "cannot read CEPH_ARGS: %s", error_text(-ENOMEM));
        return -ENOMEM;
    }
    const int error = parse_identity(words, out, reporter);
    free(words);
    if (id != NULL)
        snprintf(out->name, sizeof out->name, "client.%s", id);
    /* Else Ceph names the cluster when it looks for the file. */
    if (!out->reads_conf && out->conf[0] == '\0' && out->cluster[0] == '\0')
        snprintf(out->cluster, sizeof out->cluster, "ceph");
    return error;
}

static int configure(struct rbd_session *session, const struct identity *identity,
                     const struct reporter *reporter)
{
    const struct libceph *ceph = session->ceph;
    const char *conf = identity->conf[0] != '\0' ? identity->conf : NULL;
    int error = ceph->rados_create2(&session->cluster, identity->cluster, identity->name, 0);
    if (error < 0) {
        report(reporter, "cannot be %s to Ceph: %s; give a name such as client.admin",
               identity->name, error_text(error));
        return error;
    }
    /* Ceph's own default waits five minutes for a cluster that is not there. */
    error = ceph->rados_conf_set(session->cluster, "client_mount_timeout", "30");
    if (error == 0 && (conf != NULL || identity->reads_conf))
        error = ceph->rados_conf_read_file(session->cluster, conf);
    /* Unless it names a file, CEPH_ARGS can say all that is needed. */
    if (error == 0 || (error == -ENOENT && conf == NULL))
        error = ceph->rados_conf_parse_env(session->cluster, NULL);
    /* A write that has returned must survive this process. */
    if (error == 0)
        error = ceph->rados_conf_set(session->cluster, "rbd_cache", "false");
    if (error < 0)
        report(reporter, "cannot configure Ceph: %s; check %s and CEPH_ARGS", error_text(error),
               conf != NULL ? conf : "ceph.conf or CEPH_CONF,");
    return error < 0 ? -EHOSTUNREACH : 0;
}

static int join(struct rbd_session *session, const struct rbd_name *name,
                const struct reporter *reporter)
{
    const struct libceph *ceph = session->ceph;
    struct identity identity;
    int error = find_identity(&identity, reporter);
    if (error == 0)
        error = configure(session, &identity, reporter);
    if (error < 0)
        return error;
    error = ceph->rados_connect(session->cluster);
    if (error < 0) {
        report(reporter, "cannot connect to Ceph as %s: %s; check %s, and the keyring",
               identity.name, error_text(error),
               identity.conf[0] != '\0' ? identity.conf : "ceph.conf or CEPH_CONF");
        return -EHOSTUNREACH;
    }
    error = ceph->rados_ioctx_create(session->cluster, name->pool, &session->pool);
    if (error < 0)
        report(reporter, "cannot open the pool: %s; 'ceph osd pool ls' lists them",
               error_text(error));
    else if (name->space != NULL)
        ceph->rados_ioctx_set_namespace(session->pool, name->space);
    return error;
}

static int open_image(struct rbd_session *session, const struct rbd_name *name,
                      const struct device_options *options)
{
    const struct libceph *ceph = session->ceph;
    /* A read-only handle is no watcher, and a snapshot needs none. */
    typeof(rbd_open) *const open =
        name->snapshot != NULL ? ceph->rbd_open_read_only : ceph->rbd_open;
    rbd_image_t image = NULL;
    int error = open(session->pool, name->image, &image, name->snapshot);
    if (error == -ENOENT && options->mode == DEVICE_CREATE) {
        int order = 0;
        error = ceph->rbd_create(session->pool, name->image, 0, &order);
        if (error == 0 || error == -EEXIST)
            error = open(session->pool, name->image, &image, NULL);
    }
    if (error == -ENOENT)
        report(&options->reporter,
               "the pool has no such image or snapshot; 'rbd ls -l' lists them");
    else if (error < 0)
        report(&options->reporter, "cannot open: %s", error_text(error));
    else
        session->image = image;
    return error;
}

/* Counts the watchers at that address, or all if it is NULL. */
static int count_watchers(const struct rbd_session *session, const char *address)
{
    rbd_image_watcher_t *watchers = NULL;
    size_t count = 8;
    int result = -ERANGE;
    while (result == -ERANGE) {
        free(watchers);
        watchers = calloc(count, sizeof *watchers);
        result = watchers != NULL
                     ? session->ceph->rbd_watchers_list(session->image, watchers, &count)
                     : -ENOMEM;
    }
    if (result >= 0) {
        result = 0;
        for (size_t i = 0; i < count; i++)
            result += address == NULL || strcmp(watchers[i].addr, address) == 0;
        session->ceph->rbd_watchers_list_cleanup(watchers, count);
    }
    free(watchers);
    return result;
}

/* The lock of a dead writer does not count. */
static int claim_for_reading(const struct rbd_session *session, const struct reporter *reporter)
{
    rbd_lock_mode_t mode;
    char *owner = NULL;
    size_t count = 1;
    int result = session->ceph->rbd_lock_get_owners(session->image, &mode, &owner, &count);
    if (result < 0 || count == 0)
        return result == -ENOENT ? 0 : result;
    result = count_watchers(session, owner);
    if (result > 0)
        report(reporter, "is being written by the client at %s; read a snapshot of it instead",
               owner);
    session->ceph->rbd_lock_get_owners_cleanup(&owner, count);
    return result > 0 ? -EBUSY : result;
}

/* Left to itself, librbd would hand the lock to whoever asks. One that was acquired stays. */
static int claim_for_writing(const struct rbd_session *session, const struct reporter *reporter)
{
    int result = session->ceph->rbd_lock_acquire(session->image, RBD_LOCK_MODE_EXCLUSIVE);
    if (result == 0)
        result = count_watchers(session, NULL);
    if (result != -EROFS && result != -EBUSY && result <= 1)
        return result < 0 ? result : 0;
    report(reporter, "is %s by another client, which 'rbd status' shows; let that one finish",
           result < 0 ? "locked" : "held open");
    return -EBUSY;
}

static int claim(const struct rbd_session *session, const struct device_options *options)
{
    const struct reporter *reporter = &options->reporter;
    uint64_t features = 0;
    int error = session->ceph->rbd_get_features(session->image, &features);
    if (error == 0 && (features & RBD_FEATURE_EXCLUSIVE_LOCK) == 0) {
        report(reporter, "cannot be locked; turn on exclusive-lock with 'rbd feature enable'");
        return -ENOLCK;
    }
    if (error == 0)
        error = options->mode == DEVICE_READ ? claim_for_reading(session, reporter)
                                             : claim_for_writing(session, reporter);
    if (error < 0 && error != -EBUSY)
        report(reporter, "cannot lock the image: %s", error_text(error));
    return error;
}

int rbd_session_open(const char *name, const struct device_options *options,
                     struct rbd_session *out)
{
    struct rbd_name parts;
    *out = (struct rbd_session){0};
    if (!parse_name(name, &parts)) {
        report(&options->reporter, "is not of the form rbd:pool[/namespace]/image[@snapshot]");
        return -EINVAL;
    }
    out->ceph = libceph_load(&options->reporter);
    int error = out->ceph != NULL ? join(out, &parts, &options->reporter) : -ELIBACC;
    if (error == 0)
        error = open_image(out, &parts, options);
    return error < 0 || parts.snapshot != NULL ? error : claim(out, options);
}

/* Closing the image releases its lock. */
int rbd_session_close(struct rbd_session *session)
{
    const int error = session->image != NULL ? session->ceph->rbd_close(session->image) : 0;
    if (session->pool != NULL)
        session->ceph->rados_ioctx_destroy(session->pool);
    if (session->cluster != NULL)
        session->ceph->rados_shutdown(session->cluster);
    *session = (struct rbd_session){0};
    return error;
}
