/* Volume: an open image, and the calls that describe its files. */
#include <errno.h>
#include <limits.h>
#include <linux/limits.h>
#include <phfs/batch.h>
#include <sys/stat.h>

#include "contrib/python/extension/module.h"

struct volume_handle {
    struct handle handle;
    uint64_t cache_bytes;
    bool is_writable;
    bool has_identity;
    uint8_t identity[PHFS_VOLUME_IDENTITY_BYTES];
};

/* The first open comes before any other thread has the handle. */
static int check_identity(struct volume_handle *self, struct phfs_volume *volume)
{
    uint8_t found[PHFS_VOLUME_IDENTITY_BYTES];
    const int result = phfs_volume_identity(volume, found);
    if (result != 0)
        return result;
    if (!self->has_identity) {
        memcpy(self->identity, found, sizeof found);
        self->has_identity = true;
    }
    return memcmp(found, self->identity, sizeof found) == 0 ? 0 : -ESTALE;
}

static int open_volume(struct handle *handle, void **out)
{
    struct volume_handle *self = (struct volume_handle *)handle;
    struct phfs_volume *volume;
    struct phfs_volume_options options = handle_options(handle);
    options.flags = self->is_writable ? 0 : PHFS_VOLUME_READ_ONLY;
    options.cache_bytes = self->cache_bytes;
    int result = phfs_volume_open(handle->name_bytes, &options, &volume);
    if (result == 0 && !self->is_writable)
        result = check_identity(self, volume);
    if (result == 0 && !self->is_writable)
        (void)phfs_volume_map(volume);
    if (result == 0)
        *out = volume;
    else
        (void)phfs_volume_close(volume);
    return result;
}

static int close_volume(void *volume)
{
    return phfs_volume_close(volume);
}

/* With an identity, it opens nothing yet. */
static int on_init(struct volume_handle *self, PyObject *arguments, PyObject *Py_UNUSED(keywords))
{
    static const struct handle_kind kind = {"image", open_volume, close_volume};
    PyObject *name, *label;
    int is_writable;
    uint64_t cache_bytes;
    SCOPED_CONTENTS identity = {0};
    if (!PyArg_ParseTuple(arguments, "OOpO&O&", &name, &label, &is_writable, to_uint64,
                          &cache_bytes, to_contents, &identity) ||
        !handle_init(&self->handle, &kind, NULL, label, name))
        return -1;
    self->is_writable = is_writable;
    self->cache_bytes = cache_bytes;
    self->has_identity = identity.length == sizeof self->identity;
    if (self->has_identity)
        memcpy(self->identity, identity.bytes, sizeof self->identity);
    else if (!handle_connect(&self->handle))
        return -1;
    self->handle.is_bound_to_process = is_writable;
    return 0;
}

static PyObject *on_identity(struct volume_handle *self, PyObject *Py_UNUSED(nothing))
{
    return PyBytes_FromStringAndSize((const char *)self->identity, sizeof self->identity);
}

static int on_contains(PyObject *self, PyObject *key)
{
    SCOPED_PATH path = {0};
    if (!to_path(key, &path)) {
        if (!PyErr_ExceptionMatches(PyExc_TypeError) && !PyErr_ExceptionMatches(PyExc_ValueError))
            return -1;
        PyErr_Clear();
        return 0;
    }
    struct call call;
    struct phfs_volume *volume = call_begin(&call, self);
    if (volume == NULL)
        return -1;
    struct phfs_volume_attr attr = {.size = sizeof attr};
    const int result = phfs_volume_stat(volume, path.bytes, 0, &attr);
    const bool is_missing =
        result == -ENOENT || result == -ENOTDIR || result == -ELOOP || result == -ENAMETOOLONG;
    if (!call_end(&call, is_missing ? 0 : result, ABOUT_PATH, key))
        return -1;
    return !is_missing && S_ISREG(attr.mode);
}

static PyObject *on_stat(PyObject *self, PyObject *arguments)
{
    SCOPED_PATH path = {0};
    uint32_t flags;
    struct call call;
    struct phfs_volume *volume;
    if (!PyArg_ParseTuple(arguments, "O&O&", to_path, &path, to_follow_flags, &flags) ||
        (volume = call_begin(&call, self)) == NULL)
        return NULL;
    struct phfs_volume_attr attr = {.size = sizeof attr};
    const int result = phfs_volume_stat(volume, path.bytes, flags, &attr);
    return call_end(&call, result, ABOUT_PATH, path.given) ? new_attributes(&attr) : NULL;
}

/* The entries of a directory, gathered without the GIL: each is attributes, a name and a NUL. */
struct listing {
    FILE *stream;
    char *bytes;
    size_t length;
};

static int gather_entry(void *context, const char *name, const struct phfs_volume_attr *attr)
{
    const struct listing *listing = context;
    const bool is_kept = fwrite(attr, sizeof *attr, 1, listing->stream) == 1 &&
                         fwrite(name, strlen(name) + 1, 1, listing->stream) == 1;
    return is_kept ? 0 : -ENOMEM;
}

static int gather_entries(struct phfs_volume *volume, const char *path, struct listing *out)
{
    out->stream = open_memstream(&out->bytes, &out->length);
    if (out->stream == NULL)
        return -ENOMEM;
    const int result = phfs_volume_list(volume, path, gather_entry, out);
    return fclose(out->stream) != 0 ? -ENOMEM : result;
}

static PyObject *new_entries(const struct listing *listing, bool is_detailed)
{
    PyObject *entries = PyList_New(0);
    for (size_t at = 0; entries != NULL && at < listing->length;) {
        struct phfs_volume_attr attr;
        memcpy(&attr, listing->bytes + at, sizeof attr);
        const char *name = listing->bytes + at + sizeof attr;
        at += sizeof attr + strlen(name) + 1;
        PyObject *entry =
            Py_BuildValue("O&N", PyUnicode_DecodeFSDefault, name,
                          is_detailed ? new_attributes(&attr) : PyLong_FromUnsignedLong(attr.mode));
        if (entry == NULL || PyList_Append(entries, entry) != 0 || PyErr_CheckSignals() != 0)
            Py_CLEAR(entries);
        Py_XDECREF(entry);
    }
    return entries;
}

static PyObject *list_directory(PyObject *self, PyObject *given, bool is_detailed)
{
    SCOPED_PATH path = {0};
    struct call call;
    struct phfs_volume *volume;
    if (!to_path(given, &path) || (volume = call_begin(&call, self)) == NULL)
        return NULL;
    struct listing listing = {0};
    const int result = gather_entries(volume, path.bytes, &listing);
    PyObject *entries =
        call_end(&call, result, ABOUT_PATH, given) ? new_entries(&listing, is_detailed) : NULL;
    free(listing.bytes);
    return entries;
}

static PyObject *on_list_modes(PyObject *self, PyObject *path)
{
    return list_directory(self, path, false);
}

static PyObject *on_list_attributes(PyObject *self, PyObject *path)
{
    return list_directory(self, path, true);
}

static PyObject *on_readlink(PyObject *self, PyObject *given)
{
    SCOPED_PATH path = {0};
    struct call call;
    struct phfs_volume *volume;
    if (!to_path(given, &path) || (volume = call_begin(&call, self)) == NULL)
        return NULL;
    char target[PATH_MAX];
    const int result = phfs_volume_readlink(volume, path.bytes, target, sizeof target);
    return call_end(&call, result, ABOUT_PATH, given) ? PyUnicode_DecodeFSDefault(target) : NULL;
}

/* Without a name, it gives the list of names. */
static PyObject *on_read_xattr(PyObject *self, PyObject *arguments)
{
    SCOPED_PATH path = {0};
    SCOPED_PATH name = {0};
    uint32_t flags;
    struct call call;
    struct phfs_volume *volume;
    if (!PyArg_ParseTuple(arguments, "O&O&|O&", to_path, &path, to_follow_flags, &flags, to_path,
                          &name) ||
        (volume = call_begin(&call, self)) == NULL)
        return NULL;
    char value[XATTR_SIZE_MAX];
    size_t length = 0;
    const int result =
        name.bytes != NULL
            ? phfs_volume_get_xattr(volume, path.bytes, flags, name.bytes, value, sizeof value,
                                    &length)
            : phfs_volume_list_xattrs(volume, path.bytes, flags, value, sizeof value, &length);
    if (!call_end(&call, result, ABOUT_PATH, path.given))
        return NULL;
    return PyBytes_FromStringAndSize(value, (Py_ssize_t)length);
}

static PyMethodDef methods[] = {
    {"_identity", (PyCFunction)on_identity, METH_NOARGS, NULL},
    {"_read_many", volume_read_files, METH_VARARGS, NULL},
    {"_stat", on_stat, METH_VARARGS, NULL},
    {"_list_modes", on_list_modes, METH_O, NULL},
    {"_list_attributes", on_list_attributes, METH_O, NULL},
    {"_read_xattr", on_read_xattr, METH_VARARGS, NULL},
    {"readlink", on_readlink, METH_O, "The target of a symlink."},
    {0},
};

static PyType_Slot slots[] = {
    {Py_tp_init, on_init},
    {Py_tp_methods, methods},
    {Py_mp_subscript, volume_read_file},
    {Py_sq_contains, on_contains},
    {0},
};

PyType_Spec volume_spec = {"phfs._native.Volume", sizeof(struct volume_handle), 0,
                           Py_TPFLAGS_BASETYPE, slots};
