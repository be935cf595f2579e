#include "contrib/python/extension/module.h"

PyTypeObject *volume_type, *numbering_type;

void path_release(struct path *path)
{
    Py_XDECREF(path->owner);
}

void contents_release(struct contents *contents)
{
    Py_XDECREF(contents->owner);
}

int to_path(PyObject *given, struct path *out)
{
    if (!PyUnicode_FSConverter(given, &out->owner))
        return 0;
    out->given = given;
    out->bytes = PyBytes_AsString(out->owner);
    return 1;
}

int to_contents(PyObject *given, struct contents *out)
{
    if (PyBytes_CheckExact(given)) {
        out->owner = Py_NewRef(given);
    } else {
        /* The copy also keeps other threads from changing the bytes while they are written. */
        PyObject *view = PyMemoryView_FromObject(given);
        if (view == NULL && PyErr_ExceptionMatches(PyExc_TypeError))
            PyErr_Format(PyExc_TypeError, "contents must be bytes-like, not %R", Py_TYPE(given));
        out->owner = view != NULL ? PyBytes_FromObject(view) : NULL;
        Py_XDECREF(view);
    }
    if (out->owner == NULL)
        return 0;
    out->bytes = PyBytes_AsString(out->owner);
    out->length = (size_t)PyBytes_Size(out->owner);
    return 1;
}

static int to_unsigned(PyObject *given, unsigned long long most, uint64_t *out)
{
    PyObject *number = PyNumber_Index(given);
    if (number == NULL)
        return 0;
    *out = PyLong_AsUnsignedLongLong(number);
    Py_DECREF(number);
    if (PyErr_Occurred() == NULL && *out <= most)
        return 1;
    PyErr_Clear();
    PyErr_Format(PyExc_ValueError, "%R is not from 0 to %llu", given, most);
    return 0;
}

int to_uint32(PyObject *given, uint32_t *out)
{
    uint64_t wide = 0;
    const int is_converted = to_unsigned(given, UINT32_MAX, &wide);
    *out = (uint32_t)wide;
    return is_converted;
}

int to_uint64(PyObject *given, uint64_t *out)
{
    return to_unsigned(given, UINT64_MAX, out);
}

int to_follow_flags(PyObject *given, uint32_t *out)
{
    const int follows = PyObject_IsTrue(given);
    *out = follows ? 0 : PHFS_VOLUME_NO_FOLLOW;
    return follows >= 0;
}

PyObject *new_bytes(uint64_t length)
{
    if (length > PY_SSIZE_T_MAX)
        return PyErr_NoMemory();
    return PyBytes_FromStringAndSize(NULL, (Py_ssize_t)length);
}

PyObject *cut_bytes(PyObject *bytes, size_t length)
{
    if ((size_t)PyBytes_Size(bytes) == length)
        return bytes;
    PyObject *shorter = PyBytes_FromStringAndSize(PyBytes_AsString(bytes), (Py_ssize_t)length);
    Py_DECREF(bytes);
    return shorter;
}

PyObject *fill_list(PyObject *list, size_t index, PyObject *item)
{
    if (item == NULL || PyList_SetItem(list, (Py_ssize_t)index, item) != 0)
        Py_CLEAR(list);
    return list;
}

PyObject *new_attributes(const struct phfs_volume_attr *attr)
{
    return Py_BuildValue("IKKIIKKII(LI)(LI)(LI)", attr->mode, attr->ino, attr->links, attr->uid,
                         attr->gid, attr->length, attr->blocks, attr->device_major,
                         attr->device_minor, attr->atime.seconds, attr->atime.nanoseconds,
                         attr->mtime.seconds, attr->mtime.nanoseconds, attr->ctime.seconds,
                         attr->ctime.nanoseconds);
}

/* The type is never freed. */
static PyTypeObject *add_type(PyObject *module, PyType_Spec *spec, PyTypeObject *base)
{
    if (PyErr_Occurred() != NULL)
        return NULL;
    PyTypeObject *type = (PyTypeObject *)PyType_FromSpecWithBases(spec, (PyObject *)base);
    return type != NULL && PyModule_AddType(module, type) == 0 ? type : NULL;
}

static PyModuleDef definition = {PyModuleDef_HEAD_INIT, .m_name = "phfs._native", .m_size = -1};

PyMODINIT_FUNC PyInit__native(void);

PyMODINIT_FUNC PyInit__native(void)
{
    PyObject *module = handles_prepare() ? PyModule_Create(&definition) : NULL;
    if (module == NULL)
        return NULL;
    PyTypeObject *handle_type = add_type(module, &handle_spec, NULL);
    volume_type = add_type(module, &volume_spec, handle_type);
    numbering_type = add_type(module, &numbering_spec, handle_type);
    add_type(module, &editor_spec, volume_type);
    add_type(module, &file_spec, handle_type);
    add_type(module, &pass_spec, handle_type);
    add_type(module, &load_spec, handle_type);
    if (PyErr_Occurred() != NULL ||
        PyModule_AddStringConstant(module, "version", PHFS_VERSION) != 0)
        Py_CLEAR(module);
    return module;
}
