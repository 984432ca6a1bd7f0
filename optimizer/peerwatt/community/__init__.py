"""The community file: what its keys mean, how they are checked, and the `Community` that is built from them.

Start reading in load.py. spec.py and the *_keys.py modules declare the keys, build.py fills their series in, and
model.py holds the result, which the layers above work on. Each kind of device is declared in assets/.
"""
