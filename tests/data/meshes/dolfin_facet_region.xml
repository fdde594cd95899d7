<?xml version="1.0"?>
<dolfin xmlns:dolfin="http://fenicsproject.org">
  <mesh_function>
    <mesh_value_collection name="f" type="uint" dim="1" size="24">
      <value cell_index="0" local_entity="0" value="0" />
      <value cell_index="0" local_entity="1" value="0" />
      <value cell_index="0" local_entity="2" value="0" />
      <value cell_index="1" local_entity="0" value="0" />
      <value cell_index="1" local_entity="1" value="0" />
      <value cell_index="1" local_entity="2" value="2" />
      <value cell_index="2" local_entity="0" value="2" />
      <value cell_index="2" local_entity="1" value="0" />
      <value cell_index="2" local_entity="2" value="0" />
      <value cell_index="3" local_entity="0" value="0" />
      <value cell_index="3" local_entity="1" value="0" />
      <value cell_index="3" local_entity="2" value="0" />
      <value cell_index="4" local_entity="0" value="0" />
      <value cell_index="4" local_entity="1" value="0" />
      <value cell_index="4" local_entity="2" value="0" />
      <value cell_index="5" local_entity="0" value="0" />
      <value cell_index="5" local_entity="1" value="0" />
      <value cell_index="5" local_entity="2" value="2" />
      <value cell_index="6" local_entity="0" value="2" />
      <value cell_index="6" local_entity="1" value="0" />
      <value cell_index="6" local_entity="2" value="0" />
      <value cell_index="7" local_entity="0" value="0" />
      <value cell_index="7" local_entity="1" value="0" />
      <value cell_index="7" local_entity="2" value="0" />
    </mesh_value_collection>
  </mesh_function>
</dolfin>
