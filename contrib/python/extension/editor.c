/* Editor: a Volume with the calls that change it. */
#include "contrib/python/extension/module.h"

static PyObject *on_sync(PyObject *self, PyObject *Py_UNUSED(nothing))
{
    struct call call;
    struct phfs_volume *volume = call_begin(&call, self);
    return volume != NULL ? call_end_with_none(&call, phfs_volume_sync(volume), NULL) : NULL;
}

static PyObject *on_replace(PyObject *self, PyObject *arguments)
{
    SCOPED_PATH path = {0};
    SCOPED_CONTENTS contents = {0};
    struct call call;
    struct phfs_volume *volume;
    if (!PyArg_ParseTuple(arguments, "O&O&", to_path, &path, to_contents, &contents) ||
        (volume = call_begin(&call, self)) == NULL)
        return NULL;
    const int result = phfs_volume_replace(volume, path.bytes, PHFS_VOLUME_PARENTS, 0644,
                                           contents.bytes, contents.length);
    return call_end_with_none(&call, result, path.given);
}

static PyObject *on_mkdir(PyObject *self, PyObject *arguments)
{
    SCOPED_PATH path = {0};
    uint32_t mode;
    struct call call;
    struct phfs_volume *volume;
    if (!PyArg_ParseTuple(arguments, "O&O&", to_path, &path, to_uint32, &mode) ||
        (volume = call_begin(&call, self)) == NULL)
        return NULL;
    return call_end_with_none(&call, phfs_volume_mkdir(volume, path.bytes, mode), path.given);
}

static PyObject *on_remove(PyObject *self, PyObject *given)
{
    SCOPED_PATH path = {0};
    struct call call;
    struct phfs_volume *volume;
    if (!to_path(given, &path) || (volume = call_begin(&call, self)) == NULL)
        return NULL;
    return call_end_with_none(&call, phfs_volume_remove(volume, path.bytes), given);
}

static PyObject *make_name(PyObject *self, PyObject *arguments, bool is_symlink)
{
    SCOPED_PATH from = {0};
    SCOPED_PATH to = {0};
    struct call call;
    struct phfs_volume *volume;
    if (!PyArg_ParseTuple(arguments, "O&O&", to_path, &from, to_path, &to) ||
        (volume = call_begin(&call, self)) == NULL)
        return NULL;
    if (is_symlink)
        return call_end_with_none(&call, phfs_volume_symlink(volume, from.bytes, to.bytes),
                                  to.given);
    return call_end_with_none(&call, phfs_volume_rename(volume, from.bytes, to.bytes, 0),
                              from.given);
}

static PyObject *on_rename(PyObject *self, PyObject *arguments)
{
    return make_name(self, arguments, false);
}

static PyObject *on_symlink(PyObject *self, PyObject *arguments)
{
    return make_name(self, arguments, true);
}

/* Sets the fields whose keywords are given. */
static PyObject *on_set_attributes(PyObject *self, PyObject *arguments, PyObject *keywords)
{
    static char *names[] = {"", "", "mode", "uid", "gid", "length", "atime", "mtime", NULL};
    static const uint32_t bits[] = {PHFS_VOLUME_SET_MODE,  PHFS_VOLUME_SET_UID,
                                    PHFS_VOLUME_SET_GID,   PHFS_VOLUME_SET_LENGTH,
                                    PHFS_VOLUME_SET_ATIME, PHFS_VOLUME_SET_MTIME};
    SCOPED_PATH path = {0};
    uint32_t flags, which = 0;
    struct phfs_volume_attr attr = {.size = sizeof attr};
    if (!PyArg_ParseTupleAndKeywords(arguments, keywords, "O&O&|$O&O&O&O&(LI)(LI)", names, to_path,
                                     &path, to_follow_flags, &flags, to_uint32, &attr.mode,
                                     to_uint32, &attr.uid, to_uint32, &attr.gid, to_uint64,
                                     &attr.length, &attr.atime.seconds, &attr.atime.nanoseconds,
                                     &attr.mtime.seconds, &attr.mtime.nanoseconds))
        return NULL;
    for (size_t i = 0; keywords != NULL && i < sizeof bits / sizeof *bits; i++)
        if (PyDict_GetItemString(keywords, names[2 + i]) != NULL)
            which |= bits[i];
    struct call call;
    struct phfs_volume *volume = call_begin(&call, self);
    if (volume == NULL)
        return NULL;
    const int result = phfs_volume_set_attr(volume, path.bytes, flags, which, &attr);
    return call_end_with_none(&call, result, path.given);
}

/* Without a value, it removes the xattr. */
static PyObject *on_write_xattr(PyObject *self, PyObject *arguments)
{
    SCOPED_PATH path = {0};
    SCOPED_PATH name = {0};
    SCOPED_CONTENTS value = {0};
    uint32_t flags;
    struct call call;
    struct phfs_volume *volume;
    if (!PyArg_ParseTuple(arguments, "O&O&O&|O&", to_path, &path, to_follow_flags, &flags, to_path,
                          &name, to_contents, &value) ||
        (volume = call_begin(&call, self)) == NULL)
        return NULL;
    const int result = value.bytes != NULL
                           ? phfs_volume_set_xattr(volume, path.bytes, flags, name.bytes,
                                                   value.bytes, value.length)
                           : phfs_volume_remove_xattr(volume, path.bytes, flags, name.bytes);
    return call_end_with_none(&call, result, path.given);
}

static PyMethodDef methods[] = {
    {"sync", on_sync, METH_NOARGS, "Makes every change so far survive a power cut."},
    {"remove", on_remove, METH_O, "Removes a file, a symlink or an empty directory."},
    {"rename", on_rename, METH_VARARGS, "rename(old, new): as os.replace()."},
    {"symlink", on_symlink, METH_VARARGS, "symlink(target, path): as os.symlink()."},
    {"_replace", on_replace, METH_VARARGS, NULL},
    {"_mkdir", on_mkdir, METH_VARARGS, NULL},
    {"_set_attributes", (PyCFunction)(void (*)(void))on_set_attributes,
     METH_VARARGS | METH_KEYWORDS, NULL},
    {"_write_xattr", on_write_xattr, METH_VARARGS, NULL},
    {0},
};

static PyType_Slot slots[] = {{Py_tp_methods, methods}, {0}};

PyType_Spec editor_spec = {"phfs._native.Editor", 0, 0, Py_TPFLAGS_BASETYPE, slots};
